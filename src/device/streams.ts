import { Anchor } from "../anchor/anchor.ts";
import type { Urb, UrbRequest } from "../anchor/urb.ts";
import type { Connection } from "../connection/connection.ts";
import { concat } from "../support/bytes.ts";
import { checkBytes } from "../support/checks.ts";
import type { Completion } from "../support/completion.ts";
import { Queue } from "../support/queue.ts";
import { Errno } from "../wire/errno.ts";
import { transferError } from "./transfers.ts";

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
export interface StreamSetup {
  readonly device: { submit(request: UrbRequest): Urb };
  readonly connection: Connection;
  /** Each is called, with what a submit would throw, once the device has closed. */
  readonly closeListeners: Set<(refusal: unknown) => void>;
  readonly endpoint: number;
  readonly size: number;
  readonly depth: number;
}

export function readableStream(setup: StreamSetup): ReadableStream<Uint8Array> {
  const { device, connection, endpoint, size, depth } = setup;
  const anchor = new Anchor();
  /** The transfers in flight or unread, as submitted: a server may complete them in another order. */
  const unread = new Queue<{ completion?: Completion }>();
  let controller: ReadableStreamDefaultController<Uint8Array>;
  let wanted = false;
  let stopping: Promise<void> | undefined;
  /** The first failure in time, which is the one to report. */
  let failed: Completion | undefined;
  let refusal: unknown;
  /** Set once a failed transfer has been read. Later chunks follow a gap, so they go into the error instead. */
  let stranded: Uint8Array[] | undefined;

  /** What arrives while the anchor drains is still delivered. */
  function stop(): Promise<void> {
    return stopping ??= anchor.drain();
  }

  function refill(): void {
    try {
      while (!stopping && unread.size < depth) {
        const read: { completion?: Completion } = {};
        anchor.submit(device, { endpoint, length: size, onComplete: (done) => receive(read.completion = done) });
        unread.push(read);
      }
    } catch (error) {
      refusal = error;
      void stop();
    }
  }

  function receive(completion: Completion): void {
    if (completion.status !== "ok") {
      failed ??= completion;
      void stop();
    }
    deliver();
  }

  function deliver(): void {
    for (let head; (head = unread.peek()?.completion) && (wanted || head.data.length === 0);) {
      unread.shift();
      if (stranded) {
        stranded.push(head.data);
        continue;
      }
      if (head.status !== "ok") stranded = [];
      if (head.data.length === 0) continue;
      wanted = false;
      controller.enqueue(head.data);
    }
    refill();
    // Only for a waiting reader: an error throws away whatever the stream itself has queued.
    if (!wanted || !stopping || unread.size > 0) return;
    controller.error(
      failed ? transferError(connection, { endpoint }, { ...failed, data: concat(stranded!) }) : refusal,
    );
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

export function writableStream(setup: StreamSetup): WritableStream<Uint8Array> {
  const { device, connection, closeListeners, endpoint, size, depth } = setup;
  const anchor = new Anchor();
  let controller: WritableStreamDefaultController;
  let wake: (() => void) | undefined;
  let failure: { error: unknown; stopped: Promise<void> } | undefined;

  /** The stream reports an error only once its I/O has ceased. */
  function stop(error: unknown): void {
    closeListeners.delete(stop);
    failure ??= { error, stopped: anchor.drain().then(() => controller.error(error)) };
    wake?.();
  }

  async function throwFailure(): Promise<never> {
    await failure!.stopped;
    throw failure!.error;
  }

  function receive(completion: Completion, length: number): void {
    // The chunks behind it are in flight already, so the rest of a chunk cannot be sent again.
    if (completion.status === "ok" && completion.actualLength < length) {
      completion = { ...completion, status: "short", errno: Errno.short };
    }
    if (completion.status !== "ok" && !failure) stop(transferError(connection, { endpoint }, completion));
    wake?.();
  }

  return new WritableStream({
    start(given) {
      controller = given;
      closeListeners.add(stop);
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
          anchor.submit(device, { endpoint, data, onComplete: (done) => receive(done, data.length) });
        } while (at < chunk.length);
      } catch (refusal) {
        stop(refusal);
      }
      if (failure) await throwFailure();
    },
    async close() {
      closeListeners.delete(stop);
      await anchor.waitEmpty();
      if (failure) await throwFailure();
    },
    abort: () => failure?.stopped,
  });
}
