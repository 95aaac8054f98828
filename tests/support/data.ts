import { Buffer } from "node:buffer";
import type { Anchor, Device, Urb, UrbRequest } from "../../mod.ts";

export const bytes = (text: string) => new TextEncoder().encode(text);
export const text = (data: Uint8Array | DataView) => new TextDecoder().decode(data);

/** What the source/sink device sends and expects. */
export function pattern(length: number): Uint8Array<ArrayBuffer> {
  return Uint8Array.from({ length }, (_, i) => i % 512 % 63);
}

/** Repeatable bytes with no short period, so that a lost or swapped chunk shows. */
export function noise(length: number, seed = 1): Uint8Array<ArrayBuffer> {
  return Uint8Array.from({ length }, () => (seed = Math.imul(seed, 1664525) + 1013904223 | 0) >>> 24);
}

/** Reads until at least `length` bytes have come, and leaves the stream open. */
export async function take(stream: ReadableStream<Uint8Array>, length: number): Promise<Uint8Array> {
  const chunks = [];
  let size = 0;
  for await (const chunk of stream.values({ preventCancel: true })) {
    chunks.push(chunk);
    if ((size += chunk.length) >= length) break;
  }
  return new Uint8Array(Buffer.concat(chunks));
}

export function queueReads(anchor: Anchor, device: Device, count: number, more: Partial<UrbRequest> = {}): Urb[] {
  return Array.from({ length: count }, () => anchor.submit(device, { endpoint: 0x81, length: 512, ...more }));
}

export async function statuses(urbs: Urb[]): Promise<string[]> {
  return (await Promise.all(urbs.map((urb) => urb.done))).map(({ status }) => status);
}

/** A round trip. Commands are served in order, so the server then has all that was submitted before. */
export async function fence(device: Device): Promise<void> {
  await device.controlIn({ requestType: 0x80, request: 6, value: 0x0100, index: 0 }, 18);
}

/** For `assert.rejects`: a `TransferError` with this status. */
export function failedAs(status: string, errno?: number) {
  return (error: Error & { completion?: { status: string; errno: number } }) => {
    if (error.completion?.status === status && error.completion.errno === (errno ?? error.completion.errno)) {
      return true;
    }
    throw new Error(`Expected a transfer to fail as ${status} (${errno ?? "any errno"})`, { cause: error });
  };
}

/** Runs `work`, and gives the errors that were reported as uncaught meanwhile. */
export async function uncaughtDuring(work: () => unknown): Promise<unknown[]> {
  const errors: unknown[] = [];
  const listener = (event: ErrorEvent) => {
    event.preventDefault();
    errors.push(event.error);
  };
  addEventListener("error", listener);
  try {
    await work();
  } finally {
    removeEventListener("error", listener);
  }
  return errors;
}
