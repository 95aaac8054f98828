import { Condition } from "../support/condition.ts";
import { Queue } from "../support/queue.ts";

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
  readonly #changed = new Condition();
  /** Each message counts as one byte more than it holds, so that empty ones are bounded too. */
  #size = 0;

  /** `put` waits while `capacity` bytes are held: 64 KiB by default. */
  constructor(capacity: number = 64 << 10) {
    this.#capacity = capacity;
  }

  /**
   * Adds a message, once there is room.
   *
   * @throws The reason of `signal`, if it aborts while the call waits.
   */
  async put(data: Uint8Array, signal?: AbortSignal): Promise<void> {
    const hasRoom = (): boolean => this.#size < this.#capacity;
    // Another caller that was woken too may use up the room first.
    while (!hasRoom()) await this.#changed.until(hasRoom, { signal });
    this.#messages.push({ rest: data });
    this.#resize(data.length + 1);
  }

  /**
   * Takes up to `length` bytes of the oldest message, once there is one.
   *
   * @throws The reason of `signal`, if it aborts while the call waits.
   */
  async take(length: number, signal?: AbortSignal): Promise<Uint8Array> {
    const hasMessage = (): boolean => this.#messages.size > 0;
    while (!hasMessage()) await this.#changed.until(hasMessage, { signal });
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

  #resize(difference: number): void {
    this.#size += difference;
    this.#changed.wake();
  }
}
