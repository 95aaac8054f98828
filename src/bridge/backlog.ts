import { concat } from "../support/bytes.ts";
import { Queue } from "../support/queue.ts";
import type { Request } from "./com_port.ts";

/** Much more than a tool writes before it waits for an answer, so that a purge behind the data is still seen. */
const MAX_SIZE = 1 << 20;
/** What a piece of data counts as besides its bytes, and what a request does. Clients wait for their answers. */
const DATA_OVERHEAD = 256;
const REQUEST_SIZE = MAX_SIZE / 128;

type Entry = Uint8Array | Request;

/** A client's data and requests, in the order in which they are to reach the port. */
export class Backlog {
  readonly #entries = new Queue<Entry>();
  #size = 0;

  get isFull(): boolean {
    return this.#size >= MAX_SIZE;
  }

  get next(): Entry | undefined {
    return this.#entries.peek();
  }

  add(entry: Entry): void {
    this.#entries.push(entry);
    this.#size += sizeOf(entry);
  }

  take(): Entry {
    const entry = this.#entries.shift()!;
    this.#size -= sizeOf(entry);
    return entry;
  }

  /** The data at the head, joined, until it has `size` bytes or more. */
  takeData(size: number): Uint8Array {
    const parts: Uint8Array[] = [];
    for (let next; size > 0 && (next = this.next) instanceof Uint8Array; size -= next.length) {
      parts.push(next);
      this.take();
    }
    return concat(parts);
  }

  dropData(): void {
    this.#size = 0;
    for (const entry of this.#entries.takeAll()) if (!(entry instanceof Uint8Array)) this.add(entry);
  }
}

function sizeOf(entry: Entry): number {
  return entry instanceof Uint8Array ? DATA_OVERHEAD + entry.length : REQUEST_SIZE;
}
