import type { Disk } from "../../../drivers/disk/mod.ts";
import { concat } from "../../../support/bytes.ts";
import { UsbipError } from "../../../support/errors.ts";
import { afterMicrotasks } from "../../../support/timers.ts";
import type { Call } from "../../command.ts";
import type { Image } from "../../images/image.ts";
import { counted, sizeText } from "../../io/format.ts";
import { note } from "../../io/output.ts";
import { Progress } from "../../io/progress.ts";
import { waits } from "../../target/connect.ts";
import { checkTarget, doesNotFit, warningsFor } from "./check_target.ts";
import {
  capacityOf,
  checkSameData,
  confirm,
  type DiskCopy,
  limitsOf,
  matches,
  notTheSame,
  readStretch,
  stretchOf,
} from "./disk_copy.ts";
import { WrittenData } from "./written_data.ts";

/**
 * With --wait, the most bytes between two flushes. They are kept in memory, since a reset may empty the disk's cache.
 */
const MAX_UNFLUSHED = 32 << 20;

/**
 * Writes an image, flushes it and verifies it. The first block is cleared first and written last, so that no system
 * takes a disk for usable while it holds half an image.
 */
export class ImageWrite implements DiskCopy {
  readonly #call: Call;
  readonly #image: Image;
  #name = "";
  #stage: "clearing" | "writing" | "verifying" | "finishing" = "clearing";
  /** The image's first block, and the disk's before it was cleared. */
  #firstBlock!: Uint8Array;
  #oldFirstBlock: Uint8Array | undefined;
  #hasChangedDisk = false;
  #written!: WrittenData;
  /** The image's next piece. It is unpacked while the one before it travels. */
  #next!: Promise<Uint8Array>;
  /** The stretches that have been verified, and those that must be even with --no-verify. */
  #verified = 0;
  #inDoubt = 0;
  #progress: Progress | undefined;

  constructor(call: Call, image: Image) {
    this.#call = call;
    this.#image = image;
  }

  async prepare(disk: Disk, name: string): Promise<void> {
    const image = this.#image;
    await checkTarget(disk, this.#name = name, image);
    this.#written = new WrittenData(disk.blockSize, waits(this.#call));
    this.#firstBlock = await image.take(disk.blockSize);
    await (this.#next = image.take(disk.commandSize));
    const size = image.size === undefined ? "" : ` (${sizeText(image.size)})`;
    await confirm(
      this.#call,
      `This overwrites ${name} with ${image.name.replace(/^Standard input$/, "standard input")}${size}.`,
      warningsFor(disk, image),
    );
  }

  async run(disk: Disk): Promise<void> {
    if (this.#stage === "clearing") await this.#clear(disk);
    if (this.#stage === "writing") await this.#writeRest(disk);
    if (this.#stage === "verifying") await this.#verifyRest(disk);
    await this.#write(disk, 0, this.#firstBlock);
    await disk.flush(limitsOf(this.#call));
    if (this.#call.has("no-verify")) return;
    const found = await disk.read(0, 1, limitsOf(this.#call));
    if (!matches(stretchOf(0, [this.#firstBlock]), found.subarray(0, this.#firstBlock.length))) {
      throw differs("Block 0 differs");
    }
    this.#progress!.bytes += this.#firstBlock.length;
  }

  /** Samples are enough to know the medium by. All that was written before the break is verified at the end. */
  async checkReturn(disk: Disk): Promise<void> {
    const found = await disk.read(0, 1, limitsOf(this.#call));
    const other = { clearing: this.#oldFirstBlock, finishing: this.#firstBlock }[this.#stage as string];
    const isCleared = found.every((byte) => byte === 0);
    if (this.#hasChangedDisk && !isCleared && !other?.every((byte, i) => byte === found[i])) {
      throw notTheSame("its first block");
    }
    const { flushed } = this.#written;
    await checkSameData(this.#call, disk, [...flushed.slice(0, 2), ...flushed.slice(-1)]);
    this.#inDoubt = flushed.length;
  }

  end(hasFailed: boolean): void {
    this.#progress?.[Symbol.dispose]();
    if (hasFailed && this.#hasChangedDisk) {
      note("The copy is not complete. Write the image again before you use the disk.");
    }
  }

  async #clear(disk: Disk): Promise<void> {
    const limits = limitsOf(this.#call);
    // It is needed to know the disk again, and to fill up an image that is shorter than a block.
    if (waits(this.#call) || this.#firstBlock.length < disk.blockSize) {
      this.#oldFirstBlock ??= await disk.read(0, 1, limits);
    }
    this.#hasChangedDisk = true;
    await disk.write(0, new Uint8Array(disk.blockSize), limits);
    await disk.flush(limits);
    this.#enter("writing", "Wrote", () => this.#image.expectedSize());
    this.#progress!.bytes = this.#firstBlock.length;
  }

  async #writeRest(disk: Disk): Promise<void> {
    const written = this.#written;
    for (const { block, data } of written.unflushed) await this.#write(disk, block, data);
    for (let data; (data = await this.#next).length > 0;) {
      if (written.end + data.length > capacityOf(disk)) {
        throw doesNotFit(disk, this.#name, this.#image, `at least ${counted(written.end + data.length, "byte")}`);
      }
      const writing = this.#write(disk, written.end / disk.blockSize, data);
      // The command goes out first. Hashing and unpacking then fill the wait for its answer.
      this.#next = new Promise<void>(afterMicrotasks).then(() => {
        written.add(data);
        return this.#image.take(disk.commandSize);
      });
      await Promise.allSettled([writing, this.#next]);
      this.#progress!.bytes += data.length;
      await writing;
      // The first flushes come early, so that there is soon something to know the medium by.
      if (waits(this.#call) && written.unflushedSize >= Math.min(written.end / 2, MAX_UNFLUSHED)) {
        await this.#flush(disk);
      }
    }
    await this.#flush(disk);
    const size = this.#progress!.bytes;
    this.#enter("verifying", this.#call.has("no-verify") ? undefined : "Verified", size);
  }

  async #verifyRest(disk: Disk): Promise<void> {
    const { flushed } = this.#written;
    for (; this.#verified < (this.#call.has("no-verify") ? this.#inDoubt : flushed.length); this.#verified++) {
      const stretch = flushed[this.#verified];
      const found = await readStretch(this.#call, disk, stretch);
      if (!matches(stretch, found)) throw differs(await this.#placeOfDifference(stretch.block, found, disk.blockSize));
      if (this.#progress) this.#progress.bytes += stretch.length;
    }
    this.#stage = "finishing";
  }

  /** Only an image that is not packed can be read again. */
  async #placeOfDifference(block: number, found: Uint8Array, blockSize: number): Promise<string> {
    const expected = await this.#image.plainFile?.read(block * blockSize, found.length);
    const at = expected?.findIndex((byte, i) => byte !== found[i]) ?? -1;
    if (at >= 0) return `Block ${block + Math.floor(at / blockSize)} differs`;
    return `Blocks ${block} to ${block + Math.ceil(found.length / blockSize) - 1} differ`;
  }

  /** An image that ends inside a block leaves the rest of that block as it was. */
  async #write(disk: Disk, block: number, data: Uint8Array): Promise<void> {
    const [limits, used] = [limitsOf(this.#call), data.length % disk.blockSize];
    if (used === 0) return await disk.write(block, data, limits);
    const last = block === 0
      ? this.#oldFirstBlock!
      : await disk.read(block + Math.floor(data.length / disk.blockSize), 1, limits);
    await disk.write(block, concat([data, last.subarray(used)]), limits);
  }

  async #flush(disk: Disk): Promise<void> {
    await disk.flush(limitsOf(this.#call));
    this.#written.noteFlush();
  }

  #enter(stage: "writing" | "verifying", verb: string | undefined, total: number | (() => number)): void {
    this.#stage = stage;
    this.#progress?.[Symbol.dispose]();
    this.#progress = verb === undefined
      ? undefined
      : new Progress(verb, { quiet: this.#call.has("quiet"), live: true, total });
  }
}

function differs(place: string): UsbipError {
  return new UsbipError("transfer", `${place} from the image. The medium is faulty, or smaller than it says.`);
}
