import { Queue } from "../support/queue.ts";

interface PendingRead {
  readonly buffer: Uint8Array;
  resolve(count: number | null): void;
  reject(error: Error): void;
}

/** Makes a transport's `read` out of data that arrives in events. All that came before a failure is read first. */
export class ChunkQueue {
  readonly #chunks = new Queue<Uint8Array>();
  /** How much of the first chunk has been read. */
  #offset = 0;
  #size = 0;
  #waiting: PendingRead | undefined;
  #ending: { failure?: Error } | undefined;

  /** The bytes that wait to be read. */
  get size(): number {
    return this.#size;
  }

  /** Hands `chunk` to a waiting read, and queues the rest. If the caller `reuses` its chunk, that rest is copied. */
  push(chunk: Uint8Array, reuses = false): void {
    if (this.#ending || chunk.length === 0) return;
    const read = this.#waiting;
    this.#waiting = undefined;
    const count = read ? copy(chunk, read.buffer) : 0;
    read?.resolve(count);
    if (count === chunk.length) return;
    const rest = chunk.subarray(count);
    this.#chunks.push(reuses ? new Uint8Array(rest) : rest);
    this.#size += rest.length;
  }

  /** Ends the stream, with an error if `failure` is given. Only the first call counts. */
  end(failure?: Error): void {
    this.#ending ??= { failure };
    if (failure) this.#waiting?.reject(failure);
    else this.#waiting?.resolve(null);
    this.#waiting = undefined;
  }

  read(buffer: Uint8Array): Promise<number | null> {
    if (this.#size > 0) return Promise.resolve(this.#take(buffer));
    if (this.#ending) return this.#ending.failure ? Promise.reject(this.#ending.failure) : Promise.resolve(null);
    return new Promise((resolve, reject) => this.#waiting = { buffer, resolve, reject });
  }

  #take(buffer: Uint8Array): number {
    const chunk = this.#chunks.peek()!;
    const count = copy(chunk.subarray(this.#offset), buffer);
    this.#size -= count;
    if ((this.#offset += count) === chunk.length) {
      this.#chunks.shift();
      this.#offset = 0;
    }
    return count;
  }
}

function copy(from: Uint8Array, to: Uint8Array): number {
  to.set(from.length > to.length ? from.subarray(0, to.length) : from);
  return Math.min(from.length, to.length);
}
