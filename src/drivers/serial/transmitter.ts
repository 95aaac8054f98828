import type { Device } from "../../../mod.ts";
import { checkBytes } from "../../support/checks.ts";
import { afterMicrotasks } from "../../support/timers.ts";
import { WriteQueue, type WriteShape } from "./write_queue.ts";

/** The streams that take data for the device, one after another. The port can flush or end one that is locked. */
export class Transmitter {
  readonly #device: Device;
  readonly #shape: WriteShape;
  #queue: WriteQueue;
  /** The queues of aborted streams, while their transfers finish. */
  readonly #aborted = new Map<WriteQueue, Promise<void>>();
  #stream: WritableStream<Uint8Array> | undefined;
  #controller: WritableStreamDefaultController | undefined;
  /** Ends the current stream, so that the next use gets a fresh one. A second call does nothing. */
  #retire: (() => Promise<void>) | undefined;
  #writing: Promise<void> | undefined;
  /** The stream's chunks: those that it has been given, has handed on, and is to drop. */
  #count = { written: 0, taken: 0, dropped: 0 };
  /** Why nothing more can be written. */
  #ended: Error | undefined;

  constructor(device: Device, shape: WriteShape) {
    this.#device = device;
    this.#shape = shape;
    this.#queue = new WriteQueue(device, shape);
  }

  /** The current stream, or a fresh one if that has ended. */
  get stream(): WritableStream<Uint8Array> {
    if (this.#stream) return this.#stream;
    if (this.#ended) return failingStream(this.#ended);
    const count = this.#count = { written: 0, taken: 0, dropped: 0 };
    let stopped: Promise<void> | undefined;
    const retire = (abort?: { error: unknown }): Promise<void> => stopped ??= this.#retireStream(abort);
    this.#retire = retire;
    return this.#stream = new WritableStream({
      start: (controller) => {
        this.#controller = controller;
        // The stream calls `abort` only after a stuck write has ended, but its signal fires at once.
        controller.signal.addEventListener("abort", () => retire({ error: controller.signal.reason }));
      },
      write: (chunk) => {
        if (++count.taken <= count.dropped) return;
        const writing: Promise<void> = this.#write(chunk)
          .catch((error) => retire().then(() => Promise.reject(error)))
          .finally(() => this.#writing === writing && (this.#writing = undefined));
        return this.#writing = writing;
      },
      close: () => this.#queue.flush().finally(retire),
      abort: () => retire(),
    }, {
      // The stream calls `size` as it queues a chunk, so this is where queued chunks can be counted.
      size() {
        count.written++;
        return 1;
      },
    });
  }

  /** Writes through the stream, which must not be locked. Resolves once the device has taken `data`. */
  async write(data: Uint8Array): Promise<void> {
    const writer = this.stream.getWriter();
    const [controller, retire, written] = [this.#controller, this.#retire, writer.write(data)];
    writer.releaseLock();
    await written;
    await this.#queue.flushAdded().catch(async (error) => {
      // This call reports the failure, so the next one starts afresh.
      controller?.error(error);
      await retire?.();
      throw error;
    });
  }

  /**
   * Resolves once the device has taken all that has been written. Rejects if some was lost, and no write has said so.
   */
  async flush(): Promise<void> {
    await Promise.all(this.#aborted.values());
    await this.#takeWrites();
    await this.#queue.flush();
  }

  /** Drops all that has been written and that the device has not taken. Later writes wait until `then` has ended. */
  discard(then: () => Promise<void>): Promise<void> {
    this.#count.dropped = this.#count.written;
    const done = this.#stop().then(then);
    this.#queue = new WriteQueue(this.#device, this.#shape, done.catch(() => {}));
    return done;
  }

  /** Goes on after an XON. */
  resume(): void {
    this.#queue.pump();
  }

  /** Fails the stream, and all later ones. Resolves when I/O has ceased. */
  async close(reason: Error): Promise<void> {
    this.#ended = reason;
    await this.#stop({ error: reason });
    this.#failStream(reason);
  }

  /** Tells a writer that is idle. If data was lost, the next write or the close says that instead. */
  onDeviceClosed(reason: Error): void {
    const error = this.#ended ??= reason;
    this.#queue.flush().then(() => this.#failStream(error), () => {});
  }

  async #write(chunk: Uint8Array): Promise<void> {
    // What came before a bad chunk is still sent.
    if (!(chunk instanceof Uint8Array)) await this.#queue.flush();
    if (checkBytes("A chunk", chunk).length > 0) await this.#queue.add(chunk);
  }

  /** Waits until the stream has handed over every chunk that is queued in it. */
  async #takeWrites(): Promise<void> {
    do {
      await this.#writing;
      await new Promise<void>(afterMicrotasks);
    } while (this.#writing);
  }

  /** Stops every queue. The current one resolves only after the aborted ones before it have. */
  #stop(failure?: { error: unknown }): Promise<void> {
    for (const queue of this.#aborted.keys()) void queue.stop();
    return this.#queue.stop(failure);
  }

  #failStream(error: Error): void {
    this.#controller?.error(error);
    this.#stream = this.#controller = undefined;
  }

  /** The next stream can be had at once, but its data waits until this one's I/O has ceased. */
  #retireStream(abort?: { error: unknown }): Promise<void> {
    const queue = this.#queue;
    const stopped = abort ? queue.windDown(abort).finally(() => this.#aborted.delete(queue)) : queue.stop();
    if (abort) this.#aborted.set(queue, stopped);
    this.#queue = new WriteQueue(this.#device, this.#shape, stopped);
    this.#stream = this.#controller = undefined;
    return stopped;
  }
}

/**
 * The stream fails a moment later. If it failed at once, a loop that takes a fresh stream each time would starve
 * timers.
 */
function failingStream(error: Error): WritableStream<Uint8Array> {
  return new WritableStream({ start: () => new Promise<void>(afterMicrotasks).then(() => Promise.reject(error)) });
}
