/** Where a stream starts, and what it never goes below. */
const MIN_DEPTH = 8;
/** Beyond {@linkcode MIN_DEPTH}, both bound what is in flight. It takes that much memory in the server's kernel. */
const MAX_DEPTH = 1024;
const MAX_BYTES = 4 << 20;
/** Milliseconds for which either end may be busy, on top of the link's own delay. */
const SLACK = 1;
/** Transfers that all come back within this many round trips have hardly waited for each other. */
const UNQUEUED = 1.25;

/**
 * How many transfers a stream keeps in flight: a given number, or as many as move in two round trips.
 *
 * While the link is the limit, a whole depth moves in each round trip, so the depth grows fast. Where the device or the
 * stream's user is, the rate stays as it is, and the depth with it.
 */
export class StreamDepth {
  readonly #link: { readonly roundTrip: number };
  readonly #isFixed: boolean;
  #depth: number;
  /** The rate is measured over as many transfers as the depth, which cannot take less than a round trip. */
  #since = performance.now();
  #counted = 0;
  #full = 0;
  /** Whether no transfer has had to wait since the depth was at its least. */
  #isStarting = false;

  constructor(link: { readonly roundTrip: number }, fixed?: number) {
    this.#link = link;
    this.#isFixed = fixed !== undefined;
    this.#depth = fixed ?? MIN_DEPTH;
  }

  /** Whether there may be this many transfers, of this many bytes in all. */
  allows(transfers: number, bytes: number): boolean {
    return transfers <= this.#depth && (bytes <= MAX_BYTES || transfers <= MIN_DEPTH || this.#isFixed);
  }

  /** Takes note of a transfer that is done with: written, or read and passed on. A short one shows no backlog. */
  count(isFull: boolean): void {
    if (this.#isFixed) return;
    if (isFull) this.#full++;
    if (++this.#counted < this.#depth) return;
    const now = performance.now();
    const { roundTrip } = this.#link;
    // A browser's clock is coarse, and may not have moved.
    const elapsed = Math.max(now - this.#since, Number.MIN_VALUE);
    this.#isStarting = (this.#isStarting || this.#depth === MIN_DEPTH) && elapsed <= UNQUEUED * roundTrip;
    const wanted = this.#isStarting
      ? 4 * this.#full
      : Math.min(Math.ceil(this.#full / elapsed * (2 * roundTrip + SLACK)), 2 * this.#full);
    this.#depth = Math.min(Math.max(wanted, this.#depth >> 1, MIN_DEPTH), MAX_DEPTH);
    this.#since = now;
    this.#counted = this.#full = 0;
  }
}
