const MIN_SLOTS = 256;

/**
 * Hands out sequence numbers and remembers what each is for.
 *
 * The low bits of a number are its slot, and a number whose slot is taken is skipped. So a look-up needs no hashing,
 * and a number that is still in use is never issued again, even after the counter wraps. Nor is 0.
 */
export class SequenceTable<T> {
  #numbers = new Int32Array(MIN_SLOTS);
  #entries: (T | undefined)[] = new Array(MIN_SLOTS);
  #mask = MIN_SLOTS - 1;
  #size = 0;
  #last: number;

  constructor(first = 1) {
    this.#last = (first - 1) | 0;
  }

  add(entry: T): number {
    // At most half full, so that skipping stays short.
    if (++this.#size * 2 > this.#mask) this.#grow();
    let seqnum = this.#last;
    do seqnum = (seqnum + 1) | 0; while (seqnum === 0 || this.#numbers[seqnum & this.#mask] !== 0);
    this.#numbers[seqnum & this.#mask] = this.#last = seqnum;
    this.#entries[seqnum & this.#mask] = entry;
    return seqnum;
  }

  get(seqnum: number): T | undefined {
    const slot = seqnum & this.#mask;
    return this.#numbers[slot] === seqnum ? this.#entries[slot] : undefined;
  }

  /** `seqnum` must be in use. */
  replace(seqnum: number, entry: T): void {
    this.#entries[seqnum & this.#mask] = entry;
  }

  /** `seqnum` must be in use. */
  delete(seqnum: number): void {
    this.#numbers[seqnum & this.#mask] = 0;
    this.#entries[seqnum & this.#mask] = undefined;
    this.#size--;
  }

  /** The entries that pass `test`, oldest first. */
  filter<Kept extends T>(test: (entry: T) => entry is Kept): Kept[] {
    const age = (seqnum: number): number => (this.#last - seqnum) >>> 0;
    const kept = this.#numbers.filter((seqnum) => seqnum !== 0 && test(this.get(seqnum)!));
    return Array.from(kept).sort((a, b) => age(b) - age(a)).map((seqnum) => this.get(seqnum) as Kept);
  }

  clear(): void {
    this.#allocate(MIN_SLOTS);
    this.#size = 0;
  }

  /** Numbers that differ in their low bits differ in more of them too, so none collide. */
  #grow(): void {
    const numbers = this.#numbers;
    const entries = this.#entries;
    this.#allocate(numbers.length * 2);
    for (let slot = 0; slot < numbers.length; slot++) {
      if (numbers[slot] === 0) continue;
      this.#numbers[numbers[slot] & this.#mask] = numbers[slot];
      this.#entries[numbers[slot] & this.#mask] = entries[slot];
    }
  }

  #allocate(slots: number): void {
    this.#numbers = new Int32Array(slots);
    this.#entries = new Array(slots);
    this.#mask = slots - 1;
  }
}
