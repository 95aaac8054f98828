// A driver's arguments, converted as a browser would: integers wrap, and a wrong type is a TypeError.
import type { Setup } from "../../../mod.ts";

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

/** A copy, since a driver may reuse its buffer as soon as the call returns. */
export function copyOf(data: BufferSource): Uint8Array {
  if (ArrayBuffer.isView(data)) return new Uint8Array(data.buffer, data.byteOffset, data.byteLength).slice();
  if (data instanceof ArrayBuffer) return new Uint8Array(data.slice(0));
  throw new TypeError("The data must be an ArrayBuffer, a typed array or a DataView.");
}

function codeOf(name: string, value: string, choices: string[]): number {
  if (choices.includes(value)) return choices.indexOf(value);
  throw new TypeError(`${name} must be one of ${choices.join(", ")}, not ${value}.`);
}
