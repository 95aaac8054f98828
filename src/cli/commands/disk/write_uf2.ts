// UF2 firmware, for a bootloader that poses as a drive. It knows a block by its content, wherever that is written, and
// restarts the board once it has them all. So there is nothing to clear, and nothing can be read back.
import type { Disk } from "../../../drivers/disk/mod.ts";
import { invalid } from "../../../support/checks.ts";
import { hasCode } from "../../../support/errors.ts";
import type { Call } from "../../command.ts";
import { littleEndian } from "../../images/byte_source.ts";
import type { Image } from "../../images/image.ts";
import { counted, sizeText } from "../../io/format.ts";
import { note } from "../../io/output.ts";
import { Progress } from "../../io/progress.ts";
import { checkTarget, doesNotFit, warningsFor } from "./check_target.ts";
import { capacityOf, confirm, type DiskCopy, limitsOf } from "./disk_copy.ts";

const BLOCK_SIZE = 512;
/** By their offsets in a block. */
const MAGIC_NUMBERS = [[0, 0x0a324655], [4, 0x9e5d5157], [508, 0x0ab16f30]];
const BLOCK_COUNT_AT = 24;
/** Far more than the flash of any board. */
const MAX_SIZE = 128 << 20;
/** Milliseconds for the flush, which a board that is restarting may never answer. */
const FLUSH_TIME = 2000;

export function isUf2(start: Uint8Array): boolean {
  return MAGIC_NUMBERS.slice(0, 2).every(([at, magic]) => littleEndian(start, at, 4) === magic);
}

export class Uf2Write implements DiskCopy {
  readonly #call: Call;
  readonly #image: Image;
  #data!: Uint8Array;

  constructor(call: Call, image: Image) {
    this.#call = call;
    this.#image = image;
  }

  async prepare(disk: Disk, name: string): Promise<void> {
    const image = this.#image;
    await checkTarget(disk, name, image);
    const data = this.#data = await image.take(MAX_SIZE + 1);
    const fault = faultOf(data);
    if (fault) throw invalid(`${image.name} is UF2 firmware, but ${fault}.`);
    if (data.length > capacityOf(disk)) throw doesNotFit(disk, name, image, counted(data.length, "byte"));
    if (disk.blockSize !== BLOCK_SIZE) {
      throw invalid(`${image.name} is UF2 firmware, but ${name} is no bootloader's drive.`);
    }
    const action = `This flashes ${name} with the UF2 firmware in ${image.name} (${sizeText(data.length)}).`;
    await confirm(this.#call, action, warningsFor(disk, image));
  }

  async run(disk: Disk, hasLeft: (error: unknown) => Promise<boolean>): Promise<void> {
    const [call, data] = [this.#call, this.#data];
    using progress = new Progress("Wrote", { quiet: call.has("quiet"), live: true, total: data.length });
    // The last block goes alone, so that only a drive that has all the others can be taken to have left because of it.
    const lastAt = data.length - BLOCK_SIZE;
    while (progress.bytes < lastAt) {
      const piece = data.subarray(progress.bytes, Math.min(progress.bytes + disk.commandSize, lastAt));
      await disk.write(progress.bytes / BLOCK_SIZE, piece, limitsOf(call));
      progress.bytes += piece.length;
    }
    await disk.write(lastAt / BLOCK_SIZE, data.subarray(lastAt), limitsOf(call)).catch(async (error) => {
      if (!hasCode(error, "not-found") && !await hasLeft(error)) throw error;
    });
    progress.bytes = data.length;
    await disk.close({ signal: call.signal, timeout: FLUSH_TIME }).catch(() => {});
  }

  end(hasFailed: boolean): void {
    if (hasFailed) note("The firmware is not complete. Put the board in its bootloader, and write it again.");
  }
}

/** A file may hold firmware for several chips, one after another. Each block says how many there are for its chip. */
function faultOf(data: Uint8Array): string | undefined {
  if (data.length > MAX_SIZE) return `it is larger than ${sizeText(MAX_SIZE)}`;
  const count = data.length / BLOCK_SIZE;
  if (!Number.isInteger(count)) return "it is cut short";
  const field = (block: number, at: number): number => littleEndian(data, block * BLOCK_SIZE + at, 4);
  let alike = 0;
  for (let block = 0; block < count; block++) {
    if (MAGIC_NUMBERS.some(([at, magic]) => field(block, at) !== magic)) return `its block ${block} is corrupt`;
    if (field(block, BLOCK_COUNT_AT) === field(count - 1, BLOCK_COUNT_AT)) alike++;
  }
  return alike < field(count - 1, BLOCK_COUNT_AT) ? "it is cut short" : undefined;
}
