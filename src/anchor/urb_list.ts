import { type Linked, LinkedList } from "../support/linked_list.ts";
import type { Leftover } from "./leftover.ts";

/** A URB's place in a list. Only {@linkcode UrbList} writes it. */
export interface Listed<T extends Listed<T>> extends Linked<T> {
  list: UrbList<T> | undefined;
}

/** The URBs of one anchor. Each knows its list, so that it can leave that as it finishes. */
export class UrbList<T extends Listed<T>> extends LinkedList<T> {
  /** The transfers that URBs of this list have left with their servers. */
  readonly leftovers = new Set<Leftover>();
  readonly #onEmpty: () => void;

  constructor(onEmpty: () => void) {
    super();
    this.#onEmpty = onEmpty;
  }

  override add(urb: T): void {
    super.add(urb);
    urb.list = this;
  }

  override delete(urb: T): void {
    super.delete(urb);
    urb.list = undefined;
    if (this.size === 0) this.#onEmpty();
  }
}
