import { IN } from "../usb/setup.ts";
import type { Transfer } from "./transfer.ts";

/**
 * Completions that are further apart than this many milliseconds are not a flow. A shorter gap is remembered for about
 * as long.
 */
const LONGEST_GAP = 500;
/** A gap this long ends a burst. */
const PAUSE = 5;
/** A flow has stopped once it is this much later than its longest recent gap. */
const OVERDUE = 1.5;
/** The milliseconds over which the rate of completions is averaged. */
const RATE_SPAN = 30;

/** When one endpoint was last used, and at what pace. */
export class EndpointActivity {
  completions = 0;
  /** The sequence number of its newest submit. */
  newestSent = 0;
  /** The time of its last submit or completion. */
  activeAt = -Infinity;
  #completedAt = -Infinity;
  #gap = 0;
  #burst = 0;
  /** A count of completions in which each weighs less as it gets older. */
  #recent = 0;

  /** When the next completion is so late that the flow must have stopped. */
  get overdueAt(): number {
    return this.#completedAt + OVERDUE * this.#gap;
  }

  /** Completions in a millisecond. */
  rateAt(now: number): number {
    return this.#recent * Math.exp((this.#completedAt - now) / RATE_SPAN) / RATE_SPAN;
  }

  /** During a pause, gives the number of completions in the last burst. The next burst may complete as many at once. */
  burstAt(now: number): number {
    return now - this.#completedAt >= PAUSE ? this.#burst : 0;
  }

  noteCompleted(now: number): void {
    const gap = now - this.#completedAt;
    if (gap > 0) {
      this.#gap = gap > LONGEST_GAP ? 0 : Math.max(gap, this.#gap * Math.exp(-gap / LONGEST_GAP));
      if (gap >= PAUSE) this.#burst = 0;
      this.#recent = this.rateAt(now) * RATE_SPAN;
      this.activeAt = this.#completedAt = now;
    }
    this.#recent++;
    this.#burst++;
    this.completions++;
  }
}

/** What a connection has seen of its endpoints: enough to tell whether an unlink could meet its URB completing. */
export class Activity {
  /** When anything was last written to the device. */
  wroteAt = -Infinity;
  /** The sequence number of that write. */
  newestWrite = 0;
  #now = 0;
  readonly #endpoints: EndpointActivity[] = [];

  /** The clock is read once for each read and write of the socket, and not for each URB. */
  readClock(): void {
    this.#now = performance.now();
  }

  of(address: number): EndpointActivity {
    // Both directions of endpoint 0 share one queue.
    return this.#endpoints[address === IN ? 0 : (address & 0x0f) | (address >> 3 & 0x10)] ??= new EndpointActivity();
  }

  noteSent({ pipe: { address }, seqnum }: Transfer): void {
    const endpoint = this.of(address);
    endpoint.newestSent = seqnum;
    endpoint.activeAt = this.#now;
    if (address & IN) return;
    this.wroteAt = this.#now;
    this.newestWrite = seqnum;
  }

  noteCompleted({ pipe: { address } }: Transfer): void {
    this.of(address).noteCompleted(this.#now);
  }
}
