// The core's transfers, with WebUSB's results. Failures that have no status are thrown as the core's errors.
import { type Completion, type Device, type PacketCompletion, TransferError } from "../../../mod.ts";
import { sum } from "../../support/bytes.ts";
import { domError } from "../platform/dom_error.ts";
import type { Route } from "./claims.ts";
import type { USBTransferOptions } from "./parameters.ts";
import {
  USBInTransferResult,
  USBIsochronousInTransferPacket,
  USBIsochronousInTransferResult,
  USBIsochronousOutTransferPacket,
  USBIsochronousOutTransferResult,
  USBOutTransferResult,
  type USBTransferStatus,
} from "./results.ts";

export async function inResult(reading: Promise<Uint8Array>): Promise<USBInTransferResult> {
  const { status, data } = await reading.then((data) => ({ status: "ok" as const, data }), stallOrBabble);
  // The core gives each read a buffer of its own and of its size, but may share an empty one.
  return new USBInTransferResult(status, new DataView(data.length > 0 ? data.buffer : new ArrayBuffer(0)));
}

export async function outResult(writing: Promise<number>): Promise<USBOutTransferResult> {
  const outcome = await writing.then((actualLength) => ({ status: "ok" as const, actualLength }), stallOrBabble);
  return new USBOutTransferResult(outcome.status, outcome.actualLength);
}

/** An isochronous transfer to make. */
export interface IsochronousRequest extends USBTransferOptions {
  readonly packets: number[];
  readonly data?: Uint8Array;
}

export async function isochronousIn(
  device: Device,
  route: Route,
  request: IsochronousRequest,
): Promise<USBIsochronousInTransferResult> {
  const outcomes = await isochronous(device, route, request);
  const whole = new Uint8Array(sum(request.packets));
  let offset = 0;
  const packets = outcomes.map(({ status, data }, i) => {
    const view = new DataView(whole.buffer, offset, data.length);
    whole.set(data, offset);
    offset += request.packets[i];
    return new USBIsochronousInTransferPacket(status, view);
  });
  return new USBIsochronousInTransferResult(packets, new DataView(whole.buffer));
}

export async function isochronousOut(
  device: Device,
  route: Route,
  request: IsochronousRequest,
): Promise<USBIsochronousOutTransferResult> {
  if (request.data?.length !== sum(request.packets)) {
    throw domError("DataError", "The packet lengths must add up to the length of the data.");
  }
  const outcomes = await isochronous(device, route, request);
  return new USBIsochronousOutTransferResult(
    outcomes.map(({ status, actualLength }) => new USBIsochronousOutTransferPacket(status, actualLength)),
  );
}

type WebCompletion = PacketCompletion & { status: USBTransferStatus };

async function isochronous(
  device: Device,
  { address, anchor }: Route,
  request: IsochronousRequest,
): Promise<WebCompletion[]> {
  const completion = await anchor.submit(device, { ...request, endpoint: address }).done;
  if (completion.status === "unlinked") request.signal?.throwIfAborted();
  const failed = [completion, ...completion.packets!].find((outcome) => !hasWebStatus(outcome));
  if (!failed) return completion.packets as WebCompletion[];
  throw new TransferError(`The isochronous transfer failed (${failed.status}, ${failed.errno}).`, completion);
}

function hasWebStatus(outcome: Completion): outcome is WebCompletion {
  return ["ok", "stall", "babble"].includes(outcome.status);
}

function stallOrBabble(error: unknown): WebCompletion {
  if (error instanceof TransferError && hasWebStatus(error.completion)) return error.completion;
  throw error;
}
