import { checkBytes, checkInteger, checkOneOf, invalid } from "../../../support/checks.ts";

/** Options of {@linkcode VirtualMedium}. */
export interface VirtualMediumOptions {
  /** 512 by default. */
  blockSize?: 512 | 1024 | 2048 | 4096;
  /** 16 MiB's worth by default. */
  blockCount?: number;
  /** Write-protects it against the client. */
  readOnly?: boolean;
}

/** What a virtual disk holds. It starts as zeros, and only written blocks take memory, so it may be of any size. */
export class VirtualMedium {
  /** Bytes in a block. */
  readonly blockSize: number;
  /** Blocks in all. */
  readonly blockCount: number;
  /** Whether the client's writes are refused. */
  readOnly: boolean;
  /** The client's reads and writes of these blocks fail with a medium error. */
  readonly badBlocks: Set<number> = new Set();
  readonly #blocks = new Map<number, Uint8Array>();

  /** A blank medium. */
  constructor({ blockSize = 512, blockCount = (16 << 20) / blockSize, readOnly = false }: VirtualMediumOptions = {}) {
    this.blockSize = checkOneOf("blockSize", blockSize, [512, 1024, 2048, 4096]);
    this.blockCount = checkInteger("blockCount", blockCount, 1, Number.MAX_SAFE_INTEGER);
    this.readOnly = readOnly;
  }

  /**
   * A copy of `count` blocks from `block` on.
   *
   * @throws {UsbipError} `"invalid"` for a part of a block, or for blocks beyond the end.
   */
  read(block: number, count: number): Uint8Array {
    this.#checkRange(block, count);
    const data = new Uint8Array(count * this.blockSize);
    for (let i = 0; i < count; i++) data.set(this.#blocks.get(block + i) ?? [], i * this.blockSize);
    return data;
  }

  /**
   * Stores a copy of whole blocks from `block` on.
   *
   * @throws {UsbipError} `"invalid"` for a part of a block, or for blocks beyond the end.
   */
  write(block: number, data: Uint8Array): void {
    const { blockSize } = this;
    const count = checkBytes("data", data).length / blockSize;
    if (!Number.isInteger(count)) throw invalid(`data must be whole blocks of ${blockSize} bytes, not ${data.length}.`);
    this.#checkRange(block, count);
    for (let i = 0; i < count; i++) {
      this.#blocks.set(block + i, new Uint8Array(data.subarray(i * blockSize, (i + 1) * blockSize)));
    }
  }

  #checkRange(block: number, count: number): void {
    checkInteger("The number of blocks", count, 0, this.blockCount - checkInteger("block", block, 0, this.blockCount));
  }
}
