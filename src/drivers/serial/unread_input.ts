import { NO_BYTES } from "../../support/bytes.ts";
import { Queue } from "../../support/queue.ts";
import type { LineError } from "./line_error.ts";

/** The bytes that a port keeps for `read`, `readLine` and `readUntil`, and so the most that they search. */
export const MAX_UNREAD = 8 << 20;
/** A chip can report errors with no data, so holding back the reads does not bound them. Any more are dropped. */
const MAX_ERRORS = 1024;
const MIN_CAPACITY = 4096;

/** A packet's data, or a line error at its place in the data. */
export type InputItem = Uint8Array | LineError;

/**
 * What a port has received and the user has not read. A stream takes it packet by packet. A search needs it in one
 * piece, so the oldest packets can be joined, up to the first line error.
 */
export class UnreadInput {
  /** How often it has been cleared. A search that is under way must then start again. */
  clearings = 0;
  /** These come after the joined bytes. */
  readonly #items = new Queue<InputItem>();
  #itemBytes = 0;
  #errors = 0;
  #buffer: Uint8Array = NO_BYTES;
  #start = 0;
  #end = 0;

  /** The bytes that it holds. */
  get size(): number {
    return this.joinedSize + this.#itemBytes;
  }

  get joinedSize(): number {
    return this.#end - this.#start;
  }

  get isEmpty(): boolean {
    return this.size === 0 && this.#errors === 0;
  }

  /** A view of the joined bytes, which is good until the next change. */
  get joined(): Uint8Array {
    return this.#buffer.subarray(this.#start, this.#end);
  }

  /** Whether a line error comes straight after the joined bytes. */
  get isAtError(): boolean {
    return this.#items.peek() instanceof Error;
  }

  push(item: InputItem): void {
    if (item instanceof Uint8Array) this.#itemBytes += item.length;
    else if (this.#errors < MAX_ERRORS) this.#errors++;
    else return;
    this.#items.push(item);
  }

  /** Takes the joined bytes, or else the oldest item. */
  shift(): InputItem | undefined {
    return this.joinedSize > 0 ? this.takeJoined(this.joinedSize) : this.#shiftItem();
  }

  /** Adds the packets before the first line error to the joined bytes. */
  join(): void {
    while (this.#items.peek() instanceof Uint8Array) {
      const packet = this.#shiftItem() as Uint8Array;
      if (this.#end + packet.length > this.#buffer.length) this.#makeRoom(packet.length);
      this.#buffer.set(packet, this.#end);
      this.#end += packet.length;
    }
  }

  takeJoined(length: number): Uint8Array {
    const taken = this.joined.slice(0, length);
    this.#start += length;
    if (this.#start === this.#end && this.#buffer.length > MIN_CAPACITY) this.#dropJoined();
    return taken;
  }

  /** Takes the error that `isAtError` has found. The bytes before it stay. */
  takeError(): LineError {
    return this.#shiftItem() as LineError;
  }

  clear(): void {
    this.clearings++;
    this.#items.takeAll();
    this.#itemBytes = this.#errors = 0;
    this.#dropJoined();
  }

  #shiftItem(): InputItem | undefined {
    const item = this.#items.shift();
    if (item instanceof Error) this.#errors--;
    else this.#itemBytes -= item?.length ?? 0;
    return item;
  }

  #makeRoom(length: number): void {
    const { joined } = this;
    this.#buffer = new Uint8Array(Math.max(2 * (joined.length + length), MIN_CAPACITY));
    this.#buffer.set(joined);
    [this.#start, this.#end] = [0, joined.length];
  }

  #dropJoined(): void {
    this.#buffer = NO_BYTES;
    this.#start = this.#end = 0;
  }
}
