// A driver's arguments, converted as a browser would: integers wrap, and a wrong type is a TypeError.
import type { Device, Setup } from "../../../mod.ts";
import { sum } from "../../support/bytes.ts";
import { MAX_ISO_PACKETS } from "../../support/limits.ts";
import { oneOf } from "../platform/arguments.ts";
import { type Bytes, bytesOf, copyOf } from "../platform/buffer_source.ts";
import { domError } from "../platform/dom_error.ts";

/** The limit that WebUSB's web-platform tests expect. */
const MAX_SIZE = 32 << 20;

/** The setup packet of a control transfer. */
export interface USBControlTransferParameters {
  /** Bits 5 and 6 of bmRequestType. */
  requestType: "standard" | "class" | "vendor";
  /** Its low bits. An interface or endpoint must be claimed. */
  recipient: "device" | "interface" | "endpoint" | "other";
  /** bRequest. */
  request: number;
  /** wValue. */
  value: number;
  /** wIndex. */
  index: number;
}

/** Ways to end a transfer early. They are not part of the standard. */
export interface USBTransferOptions {
  /** Cancels the transfer, which rejects with the signal's reason. */
  signal?: AbortSignal;
  /** Milliseconds before the transfer is cancelled, and rejects with a `TimeoutError`. */
  timeout?: number;
}

export type Direction = "in" | "out";

export function directionBit(direction: Direction): number {
  return codeOf("direction", direction, ["out", "in"]) << 7;
}

export function setupOf(parameters: USBControlTransferParameters, direction: Direction): Setup {
  const { requestType, recipient, request, value, index } = parameters;
  if ([request, value, index].includes(undefined!)) throw new TypeError("A setup needs request, value and index.");
  return {
    requestType: directionBit(direction) | codeOf("requestType", requestType, ["standard", "class", "vendor"]) << 5 |
      codeOf("recipient", recipient, ["device", "interface", "endpoint", "other"]),
    request: request & 0xff,
    value: value & 0xffff,
    index: index & 0xffff,
  };
}

/** Returns `size` if a transfer may have it. */
export function checkSize(size: number, limit = MAX_SIZE): number {
  if (size <= limit) return size;
  throw domError("DataError", `This transfer can have ${limit} bytes at most, not ${size}.`);
}

export function dataToSend(data: Bytes, limit = MAX_SIZE): Uint8Array {
  checkSize(bytesOf(data).length, limit);
  return copyOf(data);
}

export function packetsOf(packetLengths: number[], { maxTransferSize }: Device): number[] {
  const packets = Array.from(packetLengths, (length) => length >>> 0);
  // An isochronous transfer is one URB.
  checkSize(sum(packets), maxTransferSize);
  if (packets.length <= MAX_ISO_PACKETS) return packets;
  throw domError("DataError", `A transfer can have ${MAX_ISO_PACKETS} packets at most, not ${packets.length}.`);
}

function codeOf(name: string, value: string, choices: string[]): number {
  return choices.indexOf(oneOf(name, value, choices));
}
