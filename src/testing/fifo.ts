import { Queue } from "../support/queue.ts";
import { abortable } from "../support/timers.ts";

/**
 * A bounded buffer between a virtual device's handlers. It keeps the boundaries of what is put in, and a cancelled
 * call neither adds nor takes anything.
 *
 * @example
 * ```ts
 * import { Fifo } from "@usbip/client/testing";
 * import assert from "node:assert/strict";
 *
 * const fifo = new Fifo();
 * await fifo.put(Uint8Array.of(1, 2, 3));
 * assert.deepEqual(await fifo.take(2), Uint8Array.of(1, 2));
 * assert.deepEqual(await fifo.take(64), Uint8Array.of(3));
 * ```
 */
export class Fifo {
  readonly #capacity: number;
  readonly #messages = new Queue<{ rest: Uint8Array }>();
  /** An empty message counts as one byte, so that those are bounded too. */
  #size = 0;
  #changed: PromiseWithResolvers<void> | undefined;

  /** `put` waits while `capacity` bytes are held: 64 KiB by default. */
  constructor(capacity: number = 64 << 10) {
    this.#capacity = capacity;
  }

  /** Adds a message, once there is room. */
  async put(data: Uint8Array, signal?: AbortSignal): Promise<void> {
    while (this.#size >= this.#capacity) await this.#nextChange(signal);
    this.#messages.push({ rest: data });
    this.#resize(data.length + 1);
  }

  /** Takes up to `length` bytes of the oldest message, once there is one. */
  async take(length: number, signal?: AbortSignal): Promise<Uint8Array> {
    while (this.#messages.size === 0) await this.#nextChange(signal);
    const message = this.#messages.peek()!;
    const taken = message.rest.subarray(0, length);
    message.rest = message.rest.subarray(length);
    if (message.rest.length === 0) this.#messages.shift();
    this.#resize(-taken.length - (message.rest.length === 0 ? 1 : 0));
    return taken;
  }

  /** Drops every message. */
  clear(): void {
    this.#messages.takeAll();
    this.#resize(-this.#size);
  }

  #nextChange(signal?: AbortSignal): Promise<void> {
    return abortable((this.#changed ??= Promise.withResolvers()).promise, signal);
  }

  #resize(difference: number): void {
    this.#size += difference;
    this.#changed?.resolve();
    this.#changed = undefined;
  }
}
