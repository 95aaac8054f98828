import { Anchor } from "./anchor.ts";
import { checkBytes } from "./checks.ts";
import type { Completion } from "./completion.ts";
import { Queue } from "./queue.ts";
import { type Channel, transferError } from "./transfers.ts";

/** Options of `Device.readable`. */
export interface ReadableOptions {
  /**
   * Bytes in each transfer, rounded up to whole packets: 16 KiB by default, or one service interval's worth on an
   * interrupt endpoint. A chunk arrives when it is full or the device sends a short packet.
   */
  size?: number;
  /** Transfers in flight or waiting to be read: 8 by default. */
  depth?: number;
}

/** Options of `Device.writable`. */
export interface WritableOptions {
  /** Transfers in flight: 8 by default. */
  depth?: number;
}

/** A stream's endpoint, and its options once checked. */
export interface StreamShape {
  readonly endpoint: number;
  readonly size: number;
  readonly depth: number;
}

/** A transfer's place in the stream. A server may complete them out of order. */
interface Slot {
  completion?: Completion;
}

export function readableStream(channel: Channel, { endpoint, size, depth }: StreamShape): ReadableStream<Uint8Array> {
  const anchor = new Anchor();
  /** A slot is freed by reading it, which is what bounds memory. */
  const slots = new Queue<Slot>();
  let controller: ReadableStreamDefaultController<Uint8Array>;
  let wanted = false;
  let stopping: Promise<void> | undefined;
  let failure: unknown;

  /** What arrives while the anchor drains is still delivered, ahead of any error. */
  function stop(error?: unknown): Promise<void> {
    failure ??= error;
    return stopping ??= anchor.drain();
  }

  function refill(): void {
    try {
      while (!stopping && slots.size < depth) {
        const slot: Slot = {};
        anchor.submit(channel.device, {
          endpoint,
          length: size,
          onComplete: (completion) => receive(slot, completion),
        });
        slots.push(slot);
      }
    } catch (refusal) {
      void stop(refusal);
    }
  }

  function receive(slot: Slot, completion: Completion): void {
    slot.completion = completion;
    if (completion.status !== "ok" && !stopping) void stop(transferError(channel, { endpoint }, completion));
    deliver();
  }

  function deliver(): void {
    for (
      let head = slots.peek()?.completion;
      head && (wanted || head.data.length === 0);
      head = slots.peek()?.completion
    ) {
      slots.shift();
      if (head.data.length === 0) continue;
      wanted = false;
      controller.enqueue(head.data);
    }
    refill();
    // Only for a waiting reader: an error throws away whatever the stream itself has queued.
    if (wanted && stopping && slots.size === 0) controller.error(failure);
  }

  return new ReadableStream({
    start(given) {
      controller = given;
      refill();
    },
    pull() {
      wanted = true;
      deliver();
    },
    cancel() {
      wanted = false;
      return stop();
    },
  }, { highWaterMark: 0 });
}

export function writableStream(channel: Channel, { endpoint, size, depth }: StreamShape): WritableStream<Uint8Array> {
  const anchor = new Anchor();
  let controller: WritableStreamDefaultController;
  let wake: (() => void) | undefined;
  let failure: { error: unknown; stopped: Promise<void> } | undefined;

  /** The stream reports an error only once its I/O has ceased. */
  function stop(error: unknown): void {
    failure ??= { error, stopped: anchor.drain().then(() => controller.error(error)) };
    wake?.();
  }

  async function throwFailure(): Promise<never> {
    await failure!.stopped;
    throw failure!.error;
  }

  function onComplete(completion: Completion): void {
    if (completion.status !== "ok" && !failure) stop(transferError(channel, { endpoint }, completion));
    wake?.();
  }

  return new WritableStream({
    start(given) {
      controller = given;
      controller.signal.addEventListener("abort", () => stop(controller.signal.reason));
    },
    async write(chunk) {
      try {
        checkBytes("A chunk", chunk);
        let at = 0;
        do {
          while (anchor.size >= depth && !failure) await new Promise<void>((resolve) => wake = resolve);
          if (failure) break;
          // A copy, since the writer may reuse its chunk as soon as this write resolves.
          const data = new Uint8Array(chunk.subarray(at, at += size));
          anchor.submit(channel.device, { endpoint, data, onComplete });
        } while (at < chunk.length);
      } catch (refusal) {
        stop(refusal);
      }
      if (failure) await throwFailure();
    },
    async close() {
      await anchor.waitEmpty();
      if (failure) await throwFailure();
    },
    abort: () => failure?.stopped,
  });
}
