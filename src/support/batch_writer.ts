import { concat } from "./bytes.ts";
import { afterMicrotasks } from "./timers.ts";

/** What a {@linkcode BatchWriter} tells its owner. */
export interface BatchWriterEvents {
  /** A write has ended, well or badly, so the backlog has shrunk. */
  onProgress?(): void;
  /** A write has failed. The writer has stopped by then. */
  onError?(error: unknown): void;
}

/**
 * Joins small pieces into few writes, and makes one write at a time. Adding never waits, so the owner must bound the
 * memory: it looks at `backlog`, and holds back its source or gives up.
 */
export class BatchWriter {
  readonly #write: (batch: Uint8Array) => Promise<void>;
  readonly #events: BatchWriterEvents;
  readonly #waiting: Uint8Array[] = [];
  #backlog = 0;
  #flushing: Promise<void> | undefined;
  #isStopped = false;

  constructor(write: (batch: Uint8Array) => Promise<void>, events: BatchWriterEvents = {}) {
    this.#write = write;
    this.#events = events;
  }

  /** The bytes that have been added and not yet written, those of a write in progress included. */
  get backlog(): number {
    return this.#backlog;
  }

  /** Whether a write has failed, or `stop` was called. */
  get isStopped(): boolean {
    return this.#isStopped;
  }

  /** Queues `piece`, which the caller must not change afterwards. A stopped writer drops it. */
  add(piece: Uint8Array): void {
    if (this.#isStopped) return;
    this.#waiting.push(piece);
    this.#backlog += piece.length;
    this.#flushing ??= this.#flush();
  }

  /** Resolves when nothing is left to write. It never rejects. */
  flushed(): Promise<void> {
    return this.#flushing ?? Promise.resolve();
  }

  /** Drops the pieces that wait, and all later ones. A write in progress goes on. */
  stop(): void {
    this.#isStopped = true;
    for (const piece of this.#waiting.splice(0)) this.#backlog -= piece.length;
  }

  async #flush(): Promise<void> {
    // One event often makes several pieces, such as the replies to a batch of commands. They go in one write.
    await new Promise<void>(afterMicrotasks);
    while (this.#waiting.length > 0) {
      const batch = concat(this.#waiting.splice(0));
      // A sink may transfer the batch's buffer, which leaves it empty.
      const size = batch.length;
      try {
        await this.#write(batch);
      } catch (error) {
        this.stop();
        this.#events.onError?.(error);
      }
      this.#backlog -= size;
      this.#events.onProgress?.();
    }
    this.#flushing = undefined;
  }
}
