// Runs an accepted URB against a virtual device's handlers.
import { concat, NO_BYTES, sum } from "../support/bytes.ts";
import { checkBytes } from "../support/checks.ts";
import { reportUncaught } from "../support/report_uncaught.ts";
import { abortable } from "../support/timers.ts";
import { Flag } from "../wire/commands.ts";
import { Errno } from "../wire/errno.ts";
import type { CommandHeader, PacketRequest, SubmitReply } from "./messages.ts";
import type { PluggedDevice } from "./plugged_device.ts";
import { Stall, type VirtualEndpoint } from "./virtual_device.ts";

/** A CMD_SUBMIT with its body. */
export interface SubmittedUrb {
  readonly header: CommandHeader;
  /** Left out for endpoint 0. */
  readonly endpoint?: VirtualEndpoint;
  readonly data: Uint8Array;
  readonly packets?: readonly PacketRequest[];
}

/** Gives the URB's reply, also if it failed. It rejects only if `signal` has aborted. */
export async function runUrb(plugged: PluggedDevice, urb: SubmittedUrb, signal: AbortSignal): Promise<SubmitReply> {
  const { header, endpoint, data, packets } = urb;
  try {
    if (!endpoint) {
      const answer = await plugged.control({ ...header.setup, data }, signal) ?? NO_BYTES;
      return header.isIn
        ? received(header, checkBytes("The result of control()", answer).subarray(0, header.length))
        : sent(data);
    }
    if (packets) return await runPackets(urb, endpoint, packets, signal);
    if (plugged.halted.has(endpoint.address)) throw new Stall();
    if (header.isIn) return received(header, await read(endpoint, header.length, signal));
    await write(endpoint, data, signal);
    return sent(data);
  } catch (error) {
    if (signal.aborted) throw error;
    // Anything but a stall is a bug in the device, which a test should hear of.
    if (!(error instanceof Stall)) reportUncaught(error);
    else if (endpoint) plugged.halted.add(endpoint.address);
    return failed(urb, error instanceof Stall ? Errno.stall : Errno.noAnswer);
  }
}

/** The reply to a URB that moved nothing. */
export function failed({ packets }: SubmittedUrb, errno: number): SubmitReply {
  return { errno, actualLength: 0, packets: packets?.map((packet) => ({ ...packet, errno: Errno.skipped })) };
}

async function runPackets(
  { header, data }: SubmittedUrb,
  endpoint: VirtualEndpoint,
  requests: readonly PacketRequest[],
  signal: AbortSignal,
): Promise<SubmitReply> {
  const replies: SubmitReply[] = [];
  for (const { offset, length } of requests) {
    signal.throwIfAborted();
    const packet = data.subarray(offset, offset + length);
    if (header.isIn) replies.push(received({ length, flags: 0 }, await read(endpoint, length, signal)));
    else replies.push(await write(endpoint, packet, signal).then(() => sent(packet)));
  }
  return {
    errno: 0,
    actualLength: sum(replies.map(({ actualLength }) => actualLength)),
    data: concat(replies.map((reply) => reply.data ?? NO_BYTES)),
    packets: replies.map(({ errno, actualLength }, i) => ({ ...requests[i], errno, actualLength })),
  };
}

async function read(endpoint: VirtualEndpoint, length: number, signal: AbortSignal): Promise<Uint8Array> {
  return checkBytes("The result of read()", await (endpoint.read ? endpoint.read(length, signal) : never(signal)));
}

async function write(endpoint: VirtualEndpoint, data: Uint8Array, signal: AbortSignal): Promise<void> {
  await (endpoint.write ? endpoint.write(data, signal) : never(signal));
}

function never(signal: AbortSignal): Promise<never> {
  return abortable(new Promise(() => {}), signal);
}

function received({ length, flags }: Pick<CommandHeader, "length" | "flags">, data: Uint8Array): SubmitReply {
  if (data.length > length) return { errno: Errno.babble, actualLength: length, data: data.subarray(0, length) };
  return { errno: data.length < length && flags & Flag.shortNotOk ? Errno.short : 0, actualLength: data.length, data };
}

function sent(data: Uint8Array): SubmitReply {
  return { errno: 0, actualLength: data.length };
}
