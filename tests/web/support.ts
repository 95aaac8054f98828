import assert from "node:assert/strict";
import { listDevices } from "../../mod.ts";
import { until } from "../support/waiting.ts";

export function rejectsAs(name: string, call: Promise<unknown>): Promise<void> {
  return assert.rejects(call, (error) => {
    assert(error instanceof DOMException, String(error));
    assert.equal(error.name, name, error.message);
    return true;
  });
}

export const bytesOf = (view?: DataView) => [...new Uint8Array(view!.buffer, view!.byteOffset, view!.byteLength)];

export function nextEvent<E = Event>(target: EventTarget, type: string): Promise<E> {
  return new Promise((resolve) => target.addEventListener(type, resolve as never, { once: true }));
}

/** The server lists only the devices that nobody has imported. */
export function untilFree(address: string, count: number): Promise<void> {
  return until(async () => (await listDevices(address)).length === count, "the release");
}
