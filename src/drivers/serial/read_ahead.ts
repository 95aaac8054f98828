import type { Chip } from "./chip.ts";

/** Each read in flight takes memory in the server's kernel. */
const MAX_READS = 4096;
const MIN_READS = 4;
/** What Linux's CDC-ACM driver keeps pending. A small server may have room for little more. */
export const LINUX_ACM_READS = 16;
/**
 * The least read-ahead, in bytes, for a port with USB of its own. Its baud rate may have nothing to do with its speed.
 */
const NATIVE_BUFFER_SIZE = 8 << 10;
/** The FIFO that is assumed for a CDC-ACM port, in case there is a UART behind it. */
const SMALLEST_FIFO = 64;
/** Milliseconds for which either end may be busy with something else. */
const SLACK = 40;
/** Milliseconds of a UART's data that are kept for a reader that is late. */
const HOLD_TIME = 1000;
const MIN_HELD = 4096;

/** What the read-ahead follows. Both may change while the port is open. */
export interface Pace {
  /** Bytes in a millisecond. */
  readonly rate: number;
  /** In milliseconds. */
  readonly roundTrip: number;
  /** The most reads that the server is known to bear, unless the user has asked for more. */
  readonly maxPending?: number;
}

/**
 * Decides how many reads to keep in flight. A UART does not wait, so the server must never run out of reads for longer
 * than the chip's FIFO lasts, and a read that completes is not replaced until a round trip later.
 */
export class ReadAhead {
  readonly #fifoSize: number | undefined;
  readonly #packetSize: number;
  readonly #payloadSize: number;
  readonly #pace: () => Pace;
  readonly #bufferSize: number | undefined;
  /** Packets that were not full, in the window that began at `since` and in the one before it. */
  #short = { since: 0, count: 0, before: 0 };

  constructor(chip: Pick<Chip, "fifoSize" | "headerSize">, packetSize: number, pace: () => Pace, bufferSize?: number) {
    this.#fifoSize = chip.fifoSize;
    this.#packetSize = packetSize;
    this.#payloadSize = Math.max(packetSize - (chip.headerSize ?? 0), 1);
    this.#pace = pace;
    this.#bufferSize = bufferSize;
  }

  /** The reads to have in flight while `held` bytes wait for the user. */
  depth(held: number): number {
    const size = this.#packetSize;
    const wanted = this.#bufferSize === undefined ? this.#needed() : this.#bufferSize / size;
    const reads = Math.min(Math.ceil(wanted), MAX_READS);
    const isUart = this.#bufferSize === undefined && this.#fifoSize !== undefined;
    const spare = isUart ? Math.max(this.#pace().rate * HOLD_TIME, MIN_HELD) : 0;
    const room = reads - Math.floor(Math.max(held - spare, 0) / size);
    return this.#bufferSize === undefined ? Math.min(room, this.#pace().maxPending ?? room) : room;
  }

  /** Takes note of a packet that has come. */
  count(length: number, now: number = performance.now()): void {
    const { since, count } = this.#short;
    const windows = (now - since) / this.#window;
    if (windows >= 1) this.#short = { since: now, count: 0, before: windows < 2 ? count : 0 };
    if (length < this.#packetSize) this.#short.count++;
  }

  /** The time that the reads in flight must cover. */
  get #window(): number {
    return 2 * this.#pace().roundTrip + SLACK;
  }

  #needed(): number {
    const window = this.#window;
    const bytes = this.#pace().rate * window;
    // A short packet uses up a read too. One in each frame is assumed, until the chip is seen to send more.
    const seen = this.#fifoSize === undefined ? 0 : Math.max(this.#short.count, this.#short.before);
    const short = Math.min(Math.max(window, seen), bytes);
    const beyondFifo = Math.max(1 - (this.#fifoSize ?? SMALLEST_FIFO) / bytes, 0);
    const least = this.#fifoSize === undefined ? NATIVE_BUFFER_SIZE / this.#packetSize : MIN_READS;
    return Math.max(bytes / this.#payloadSize + short * beyondFifo, least);
  }
}
