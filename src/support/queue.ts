const MIN_CAPACITY = 16;
/** An emptied queue gives back any room beyond this. */
const KEPT_CAPACITY = 4096;

/** First in, first out, in constant time at any length. */
export class Queue<T> {
  #ring: (T | undefined)[] = new Array(MIN_CAPACITY);
  #head = 0;
  #size = 0;

  get size(): number {
    return this.#size;
  }

  push(item: T): void {
    if (this.#size === this.#ring.length) this.#grow();
    this.#ring[(this.#head + this.#size++) & (this.#ring.length - 1)] = item;
  }

  peek(): T | undefined {
    return this.#ring[this.#head];
  }

  shift(): T | undefined {
    if (this.#size === 0) return undefined;
    const item = this.#ring[this.#head];
    this.#ring[this.#head] = undefined;
    this.#head = (this.#head + 1) & (this.#ring.length - 1);
    if (--this.#size === 0 && this.#ring.length > KEPT_CAPACITY) {
      this.#ring = new Array(MIN_CAPACITY);
      this.#head = 0;
    }
    return item;
  }

  /** Empties the queue and returns what it held, oldest first. */
  takeAll(): T[] {
    return Array.from({ length: this.#size }, () => this.shift()!);
  }

  #grow(): void {
    const old = this.#ring;
    this.#ring = new Array(old.length * 2);
    for (let i = 0; i < old.length; i++) this.#ring[i] = old[(this.#head + i) & (old.length - 1)];
    this.#head = 0;
  }
}
