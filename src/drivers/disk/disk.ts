import { UsbipError } from "../../../mod.ts";
import { checkBytes, checkInteger, invalid } from "../../support/checks.ts";
import { hasCode } from "../../support/errors.ts";
import { SenseKey } from "../../usb/mass_storage.ts";
import type { CommandLimits } from "./bulk_only.ts";
import type { DiskCallOptions, DiskCalls } from "./calls.ts";
import { DiskError, failure, senseOf } from "./disk_error.ts";
import { type DiskInfo, isFault, type LogicalUnit, meansOtherMedium, type Medium } from "./logical_unit.ts";
import type { ScsiCommand } from "./scsi.ts";

/** Linux has a list of disks that take no more blocks than this in a command. Here they are found out by trying. */
const FEW_BLOCKS = 64;
const OUT_OF_RANGE = 0x21;
/** The longest array that every runtime can make. */
const MAX_READ = 2 ** 31 - 1;

/**
 * An open disk, from `openDisk`. DiskCalls run in the order in which they are made, and fail with a `DiskError`.
 *
 * When the medium is taken out or changed, the calls made so far fail. The next one measures the new medium.
 */
export interface Disk extends DiskInfo, AsyncDisposable {
  /** Bytes in a block. */
  readonly blockSize: number;
  /** Blocks on the medium. */
  readonly blockCount: number;
  /** Whether the medium is write-protected. */
  readonly readOnly: boolean;
  /** The most bytes in one command. DiskCalls of this size, or of a multiple, waste no round trip. */
  readonly commandSize: number;
  /**
   * Reads `count` blocks from `block` on: all of them, or it rejects.
   *
   * @throws {DiskError} With the block at fault.
   * @throws {UsbipError} `"invalid"` for a part of a block, or for blocks beyond the end.
   */
  read(block: number, count: number, options?: DiskCallOptions): Promise<Uint8Array>;
  /**
   * Writes whole blocks from `block` on. Leave `data` unchanged until it settles. If it rejects or is cancelled, any of
   * the blocks may have been written. The disk may keep them in its cache until `flush`.
   *
   * @throws {DiskError} With the block at fault.
   * @throws {UsbipError} `"invalid"` for a part of a block, or for blocks beyond the end.
   */
  write(block: number, data: Uint8Array, options?: DiskCallOptions): Promise<void>;
  /**
   * Has the disk put all that was written on its medium.
   *
   * @throws {DiskError} If the disk fails the flush.
   */
  flush(options?: DiskCallOptions): Promise<void>;
  /**
   * Cancels the calls under way, flushes what has been written since the last flush, and resolves when I/O has ceased.
   * If the flush fails on a device that is still attached, it rejects, with the disk closed all the same.
   *
   * @throws {DiskError} If the disk fails the flush.
   */
  close(options?: DiskCallOptions): Promise<void>;
}

export interface DiskParts {
  readonly name: string;
  readonly info: DiskInfo;
  readonly medium: Medium;
  readonly unit: LogicalUnit;
  readonly calls: DiskCalls;
  /** The most bytes in one command. */
  readonly commandSize: number;
  /** Whether the user has chosen that size. */
  readonly isSizeGiven: boolean;
  log(message: string): void;
  release(): void;
}

export class OpenDisk implements Disk {
  readonly lun: number;
  readonly vendor: string;
  readonly product: string;
  readonly revision: string;
  readonly removable: boolean;
  readonly #parts: DiskParts;
  #medium: Medium;
  #mediumChanges = 0;
  #maxBlocks = Infinity;
  #needsFlush = false;
  #closing: Promise<void> | undefined;

  constructor(parts: DiskParts) {
    const { info } = parts;
    this.lun = info.lun;
    this.vendor = info.vendor;
    this.product = info.product;
    this.revision = info.revision;
    this.removable = info.removable;
    this.#parts = parts;
    this.#medium = parts.medium;
  }

  get blockSize(): number {
    return this.#medium.blockSize;
  }

  get blockCount(): number {
    return this.#medium.blockCount;
  }

  get readOnly(): boolean {
    return this.#medium.readOnly;
  }

  get commandSize(): number {
    return Math.min(Math.max(Math.floor(this.#parts.commandSize / this.blockSize), 1), this.#maxBlocks) *
      this.blockSize;
  }

  async read(block: number, count: number, options: DiskCallOptions = {}): Promise<Uint8Array> {
    let data!: Uint8Array;
    await this.#transfer("in", block, options, () => {
      this.#checkRange(block, checkInteger("count", count, 0, Math.floor(MAX_READ / this.blockSize)));
      return data = new Uint8Array(count * this.blockSize);
    });
    return data;
  }

  write(block: number, data: Uint8Array, options: DiskCallOptions = {}): Promise<void> {
    return this.#transfer("out", block, options, () => {
      if (checkBytes("data", data).length % this.blockSize !== 0) {
        throw invalid(`data must be whole blocks of ${this.blockSize} bytes, not ${data.length} bytes.`);
      }
      this.#checkRange(block, data.length / this.blockSize);
      // A card's lock is only a request, and some readers would write all the same.
      if (this.readOnly) throw new DiskError("refused", "the medium is write-protected.");
      return data;
    });
  }

  async flush(options: DiskCallOptions = {}): Promise<void> {
    try {
      await this.#call(options, (limits) => this.#flush(limits));
    } catch (error) {
      throw failure(`Flushing ${this.#parts.name}`, error);
    }
  }

  close(options: DiskCallOptions = {}): Promise<void> {
    return this.#closing ??= this.#shutDown(options);
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  async #shutDown(options: DiskCallOptions): Promise<void> {
    const { name, calls, release } = this.#parts;
    try {
      await calls.abort(closedError());
      if (this.#needsFlush) await calls.run(options, (limits) => this.#flush(limits));
    } catch (error) {
      if (!hasCode(error, "closed")) throw failure(`Flushing ${name}`, error);
    } finally {
      release();
    }
  }

  /** Runs `work` in its turn. What was meant for one medium must never reach the next. */
  #call(options: DiskCallOptions, work: (limits: CommandLimits) => Promise<void>): Promise<void> {
    const { unit, calls } = this.#parts;
    const changes = this.#mediumChanges;
    if (this.#closing) throw closedError();
    return calls.run(options, async (limits) => {
      if (changes !== this.#mediumChanges) {
        throw new DiskError("transfer", "the medium may have been taken out or changed.");
      }
      this.#medium = unit.medium ?? await unit.measure(limits);
      await work(limits).catch((error) => {
        const sense = senseOf(error);
        if (sense && meansOtherMedium(sense)) this.#needsFlush = false;
        if (!unit.medium) this.#mediumChanges++;
        throw error;
      });
    });
  }

  /** Moves the bytes that `prepare` gives, a command at a time. It is called in turn, once the medium is known. */
  async #transfer(
    direction: ScsiCommand["direction"],
    first: number,
    options: DiskCallOptions,
    prepare: () => Uint8Array,
  ): Promise<void> {
    let block = first;
    let count = 0;
    try {
      await this.#call(options, async (limits) => {
        const data = prepare();
        const { blockSize } = this;
        for (let at = 0; at < data.length; at += count * blockSize, block += count) {
          const move = (blocks: number): Promise<void> =>
            this.#move({ direction, data: data.subarray(at, at + (count = blocks) * blockSize) }, block, limits);
          await move(Math.min(this.commandSize, data.length - at) / blockSize).catch(async (error) => {
            const [tried, fewer] = [count, this.#fewerBlocksAfter(error, block, count)];
            if (fewer === undefined) throw error;
            await move(fewer).catch((again) =>
              Promise.reject(hasCode(again, "transfer") ? (count = tried, error) : again)
            );
            this.#parts.log(`the disk failed a command of ${tried} blocks, and took one of ${fewer}`);
            if (block + tried < this.blockCount) this.#maxBlocks = fewer;
          });
        }
      });
    } catch (error) {
      const blamed = senseOf(error)?.block ?? NaN;
      if (blamed >= block && blamed < block + count) block = blamed;
      const verb = direction === "in" ? "Reading" : "Writing";
      const failed = failure(`${verb} block ${block} of ${this.#parts.name}`, error, block);
      if (failed instanceof DiskError) failed.mayBeOtherMedium = !this.#parts.unit.medium;
      throw failed;
    }
  }

  /** The size of a smaller command that may work where one of `count` blocks has failed, if there is reason to hope. */
  #fewerBlocksAfter(error: unknown, block: number, count: number): number | undefined {
    const { unit, isSizeGiven } = this.#parts;
    const sense = senseOf(error);
    if (!hasCode(error, "transfer") || !unit.medium || sense?.deferred || count === 1) return undefined;
    // Some readers can reach their last block only in a command of its own.
    if (block + count === this.blockCount) return count - 1;
    const mayBeTooLarge = isFault(error) || (sense?.key === SenseKey.illegalRequest && sense.code !== OUT_OF_RANGE);
    return mayBeTooLarge && !isSizeGiven && count > FEW_BLOCKS ? FEW_BLOCKS : undefined;
  }

  /** One READ or WRITE, which counts as done only if the bus and the disk agree that all of it moved. */
  async #move(transfer: Pick<ScsiCommand, "direction" | "data">, block: number, limits: CommandLimits): Promise<void> {
    const { unit } = this.#parts;
    const { direction, data } = transfer;
    const { moved, residue } = await unit.move(transfer, block, limits);
    let done = Math.min(moved, Math.max(data.length - residue, 0));
    if (done < moved && unit.hasFalseResidues) {
      if (direction === "in" || await this.#holds(block, data, limits)) done = moved;
    }
    if (done < data.length) {
      throw new DiskError("transfer", `the disk dealt with only ${done} of ${data.length} bytes.`);
    }
    this.#needsFlush ||= direction === "out";
  }

  /** Where a residue means nothing, only reading back tells a whole write from a short one. */
  async #holds(block: number, data: Uint8Array, limits: CommandLimits): Promise<boolean> {
    const copy = new Uint8Array(data.length);
    await this.#move({ direction: "in", data: copy }, block, limits);
    return copy.every((byte, i) => byte === data[i]);
  }

  async #flush(limits: CommandLimits): Promise<void> {
    await this.#parts.unit.flush(limits);
    this.#needsFlush = false;
  }

  #checkRange(block: number, count: number): void {
    if (checkInteger("block", block, 0, Number.MAX_SAFE_INTEGER) + count <= this.blockCount) return;
    const last = this.blockCount - 1;
    throw invalid(
      `The ${this.#parts.name} ends with block ${last}, so there is no room for ${count} from ${block} on.`,
    );
  }
}

function closedError(): UsbipError {
  return new UsbipError("closed", "the disk is closed.");
}
