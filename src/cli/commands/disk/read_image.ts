import { type Disk, DiskError } from "../../../drivers/disk/mod.ts";
import { invalid } from "../../../support/checks.ts";
import type { Call } from "../../command.ts";
import { type ImageOutput, planOutput } from "../../images/image_output.ts";
import { holdsData, isDisk } from "../../io/files.ts";
import { counted } from "../../io/format.ts";
import { note } from "../../io/output.ts";
import { Progress } from "../../io/progress.ts";
import { capacityOf, checkSameData, confirm, type DiskCopy, limitsOf, type Stretch, stretchOf } from "./disk_copy.ts";

/**
 * Copies the disk, or its start, to a file or to standard output. After a failure, that holds all that came before it.
 */
export class ImageRead implements DiskCopy {
  readonly #call: Call;
  readonly #path: string;
  readonly #createOutput: () => ImageOutput;
  #size: number | undefined;
  #output: ImageOutput | undefined;
  #progress!: Progress;
  /** To know the medium by: the first piece, and the latest that was not blank. */
  readonly #landmarks: { block: number; data: Uint8Array }[] = [];

  constructor(call: Call, size: number | undefined) {
    const path = this.#path = call.get("read")!;
    if (path === "-" && call.output.isTerminal) {
      throw invalid("An image is not for a terminal. Name a file, or use a pipe.");
    }
    this.#call = call;
    this.#size = size;
    this.#createOutput = path === "-"
      ? () => ({ write: (data) => call.output.bytes(data), close: () => Promise.resolve() })
      : planOutput("--read", path);
  }

  async prepare(disk: Disk): Promise<void> {
    const [call, path, total] = [this.#call, this.#path, this.#size ??= capacityOf(disk)];
    if (total > capacityOf(disk)) {
      throw invalid(`--bytes is more than the disk's ${counted(capacityOf(disk), "byte")}.`);
    }
    // Whoever mixes up --read and --write must not lose the image.
    if (path !== "-" && holdsData(path)) {
      await confirm(
        call,
        `This replaces the ${isDisk(path) ? "contents of the local disk" : "file"} ${path} with a copy of the disk.`,
      );
    }
    this.#progress = new Progress("Read", { quiet: call.has("quiet"), live: true, total });
  }

  async run(disk: Disk): Promise<void> {
    for (let left; (left = this.#size! - this.#progress.bytes) > 0;) {
      await this.#copy(disk, Math.ceil(Math.min(disk.commandSize, left) / disk.blockSize));
    }
    this.#output ??= this.#createOutput();
  }

  checkReturn(disk: Disk): Promise<void> {
    const stretches: Stretch[] = this.#landmarks.map(({ block, data }) => stretchOf(block, [data]));
    return checkSameData(this.#call, disk, stretches);
  }

  async end(hasFailed: boolean): Promise<void> {
    this.#progress[Symbol.dispose]();
    await this.#output?.close().catch((error) => hasFailed || Promise.reject(error));
    if (!hasFailed || this.#path === "-") return;
    note(
      this.#output
        ? `The copy is not complete. ${this.#path} holds only the start of the disk.`
        : `${this.#path} is unchanged.`,
    );
  }

  /** Copies the next `count` blocks. If the disk fails that, it is asked for halves, down to the one block at fault. */
  async #copy(disk: Disk, count: number): Promise<void> {
    const progress = this.#progress;
    const block = progress.bytes / disk.blockSize;
    let data: Uint8Array;
    try {
      data = (await disk.read(block, count, limitsOf(this.#call))).subarray(0, this.#size! - progress.bytes);
    } catch (error) {
      if (count === 1 || !isBlocksFault(error)) throw error;
      await this.#copy(disk, count >> 1);
      return await this.#copy(disk, count - (count >> 1));
    }
    // An old file is kept until there is something to put in its place.
    await (this.#output ??= this.#createOutput()).write(data);
    if (block === 0 || data.at(-1) !== data[0] || data[data.length >> 1] !== data[0]) {
      this.#landmarks[block === 0 ? 0 : 1] = { block, data };
    }
    progress.bytes += data.length;
  }
}

/** Whether the disk blames the blocks or the command. After any other failure, it may hold another medium. */
function isBlocksFault(error: unknown): boolean {
  return error instanceof DiskError && error.code === "transfer" && !error.mayBeOtherMedium;
}
