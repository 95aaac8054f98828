import { concat } from "../support/bytes.ts";
import { Errno } from "../wire/errno.ts";

/** What a transfer brought, or what a read is given. */
export interface ReadResult {
  readonly errno: number;
  readonly data: Uint8Array;
}

interface Chunk extends ReadResult {
  /** Whether a short packet or an error follows the whole packets. Either ends the read that gets this far. */
  readonly endsRead: boolean;
}

/**
 * What an endpoint has sent and no read has been given yet. It is handed out as the bus would have done it, so a read
 * ends at the same packet whatever the lengths of the transfers that fetched the data.
 */
export class KeptData {
  /** In bytes. */
  size = 0;
  #chunks: Chunk[] = [];

  /** An empty packet or an error counts as something, though it has no bytes. */
  get empty(): boolean {
    return this.#chunks.length === 0;
  }

  add(result: ReadResult, endsRead: boolean): void {
    this.#chunks.push({ ...result, endsRead });
    this.size += result.data.length;
  }

  clear(): void {
    this.#chunks = [];
    this.size = 0;
  }

  /**
   * Removes the result of a read of `length` bytes. Gives `undefined`, and removes nothing, if that read needs more.
   */
  take(length: number, packetSize: number): ReadResult | undefined {
    let room = length;
    const index = this.#chunks.findIndex(({ data, endsRead }) => endsRead || (room -= data.length) <= 0);
    if (index < 0) return undefined;
    const chunks = this.#chunks.splice(0, index + 1);
    const last = chunks[index];
    const all = index === 0 ? last.data : concat(chunks.map(({ data }) => data));
    this.size -= Math.min(all.length, length);

    // A read that is exactly full does not ask for the empty packet behind it.
    const leavesEmptyPacket = all.length === length && length > 0 && length % packetSize === 0 && last.endsRead &&
      last.errno === 0;
    if (all.length <= length && !leavesEmptyPacket) return { errno: last.errno, data: all };
    this.#chunks.unshift({ ...last, data: all.slice(length) });
    const cutsPacket = length === 0 || length % packetSize !== 0;
    return { errno: cutsPacket ? Errno.babble : 0, data: all.slice(0, length) };
  }
}
