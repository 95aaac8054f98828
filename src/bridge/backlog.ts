import { concat } from "../support/bytes.ts";
import { Queue } from "../support/queue.ts";
import type { ComPortRequest } from "./com_port.ts";

/** Much more than a tool writes before it waits for an answer, so that a purge behind the data is still seen. */
const MAX_SIZE = 1 << 20;
/** What a piece of data counts as besides its bytes, and what a request does. Clients wait for their answers. */
const DATA_OVERHEAD = 256;
const REQUEST_SIZE = MAX_SIZE / 128;

/** A request that has yet to be carried out. */
export interface QueuedRequest extends ComPortRequest {
  readonly arrivedAt: number;
  /** When it was answered, if that was ahead of its turn. */
  answeredAt?: number;
}

interface QueuedData {
  rest: Uint8Array;
  /** The newest request that was waiting when it came. It may go once that one has. */
  readonly behind: QueuedRequest | undefined;
}

/** A client's data and requests, in the order in which they are to reach the port. */
export class Backlog {
  /** Oldest first. */
  readonly requests: QueuedRequest[] = [];
  readonly #data = new Queue<QueuedData>();
  #dataSize = 0;

  get isFull(): boolean {
    return this.#dataSize + this.requests.length * REQUEST_SIZE >= MAX_SIZE;
  }

  get isEmpty(): boolean {
    return this.#data.size + this.requests.length === 0;
  }

  get startsWithData(): boolean {
    const data = this.#data.peek();
    return data !== undefined && !this.requests.includes(data.behind!);
  }

  /** The oldest request, unless data comes before it. */
  get nextRequest(): QueuedRequest | undefined {
    return this.startsWithData ? undefined : this.requests[0];
  }

  addData(data: Uint8Array): void {
    this.#data.push({ rest: data, behind: this.requests.at(-1) });
    this.#dataSize += DATA_OVERHEAD + data.length;
  }

  addRequest(request: ComPortRequest): void {
    this.requests.push({ ...request, arrivedAt: performance.now() });
  }

  /** Takes up to `size` bytes of the data at the head. */
  takeData(size: number): Uint8Array {
    const parts: Uint8Array[] = [];
    while (size > 0 && this.startsWithData) {
      const head = this.#data.peek()!;
      const part = head.rest.subarray(0, size);
      head.rest = head.rest.subarray(part.length);
      if (head.rest.length === 0) this.#data.shift();
      this.#dataSize -= part.length + (head.rest.length === 0 ? DATA_OVERHEAD : 0);
      size -= part.length;
      parts.push(part);
    }
    return concat(parts);
  }

  dropData(): void {
    this.#data.takeAll();
    this.#dataSize = 0;
  }
}
