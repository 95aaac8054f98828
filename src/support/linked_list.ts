/** An item's place in a list. Only {@linkcode LinkedList} writes it. */
export interface Linked<T> {
  older: T | undefined;
  newer: T | undefined;
}

/** Items in the order in which they were added. The links are in the items, so adding and deleting allocate nothing. */
export class LinkedList<T extends Linked<T>> {
  oldest: T | undefined;
  newest: T | undefined;
  size = 0;

  /** `item` must be in no list. */
  add(item: T): void {
    item.older = this.newest;
    if (this.newest === undefined) this.oldest = item;
    else this.newest.newer = item;
    this.newest = item;
    this.size++;
  }

  /** `item` must be in this list. */
  delete(item: T): void {
    const { older, newer } = item;
    if (older === undefined) this.oldest = newer;
    else older.newer = newer;
    if (newer === undefined) this.newest = older;
    else newer.older = older;
    item.older = item.newer = undefined;
    this.size--;
  }

  /** A copy, oldest first. */
  toArray(): T[] {
    const items: T[] = [];
    for (let item = this.oldest; item !== undefined; item = item.newer) items.push(item);
    return items;
  }
}
