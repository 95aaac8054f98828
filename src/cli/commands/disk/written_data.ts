import { createHash, type Hash } from "node:crypto";
import type { Stretch } from "./disk_copy.ts";

/** Pieces are hashed together until they make this many bytes. A terabyte then costs some 30 MB to remember. */
const STRETCH_SIZE = 4 << 20;

/** A record of what has been written to a disk, from its second block on. */
export class WrittenData {
  /** The byte of the disk at which the next piece goes. */
  end: number;
  /** What the disk has confirmed to be on its medium. */
  readonly flushed: Stretch[] = [];
  /** The pieces since the last flush, if they are being kept. */
  unflushed: { readonly block: number; readonly data: Uint8Array }[] = [];
  unflushedSize = 0;
  readonly #blockSize: number;
  readonly #keepsPieces: boolean;
  readonly #hashed: Stretch[] = [];
  #open: { readonly start: number; readonly hash: Hash } | undefined;

  constructor(blockSize: number, keepsPieces: boolean) {
    this.end = this.#blockSize = blockSize;
    this.#keepsPieces = keepsPieces;
  }

  add(data: Uint8Array): void {
    if (this.#keepsPieces) this.unflushed.push({ block: this.end / this.#blockSize, data });
    this.#open ??= { start: this.end, hash: createHash("sha256") };
    this.#open.hash.update(data);
    this.end += data.length;
    this.unflushedSize += data.length;
    if (this.end - this.#open.start >= STRETCH_SIZE) this.#endStretch();
  }

  noteFlush(): void {
    this.#endStretch();
    for (const stretch of this.#hashed.splice(0)) this.flushed.push(stretch);
    this.unflushed = [];
    this.unflushedSize = 0;
  }

  #endStretch(): void {
    if (!this.#open) return;
    const { start, hash } = this.#open;
    this.#hashed.push({ block: start / this.#blockSize, length: this.end - start, hash: hash.digest("base64") });
    this.#open = undefined;
  }
}
