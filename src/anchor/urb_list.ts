import type { Leftover } from "./leftover.ts";

/** A URB's place in a list. Only {@linkcode UrbList} writes it. */
export interface Listed<T extends Listed<T>> {
  list: UrbList<T> | undefined;
  older: T | undefined;
  newer: T | undefined;
}

/** URBs in the order in which they were added. The links are in the URBs, so adding and deleting allocate nothing. */
export class UrbList<T extends Listed<T>> {
  oldest: T | undefined;
  newest: T | undefined;
  size = 0;
  /** The transfers that URBs of this list have left with their servers. */
  readonly leftovers = new Set<Leftover>();
  readonly #onEmpty: () => void;

  constructor(onEmpty: () => void) {
    this.#onEmpty = onEmpty;
  }

  /** `urb` must be in no list. */
  add(urb: T): void {
    urb.list = this;
    urb.older = this.newest;
    if (this.newest === undefined) this.oldest = urb;
    else this.newest.newer = urb;
    this.newest = urb;
    this.size++;
  }

  /** `urb` must be in this list. */
  delete(urb: T): void {
    const { older, newer } = urb;
    if (older === undefined) this.oldest = newer;
    else older.newer = newer;
    if (newer === undefined) this.newest = older;
    else newer.older = older;
    urb.list = urb.older = urb.newer = undefined;
    if (--this.size === 0) this.#onEmpty();
  }
}
