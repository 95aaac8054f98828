// Copying between a disk and an image file.
import { Buffer } from "node:buffer";
import { statSync } from "node:fs";
import type { Disk, DiskCallOptions } from "../../../drivers/disk/mod.ts";
import { concat } from "../../../support/bytes.ts";
import { invalid } from "../../../support/checks.ts";
import { UsbipError } from "../../../support/errors.ts";
import type { Call } from "../../command.ts";
import { timeoutOf } from "../../target/connect.ts";
import { createFile, type InputFile, openFile } from "../../io/files.ts";
import { counted, sizeText } from "../../io/format.ts";
import { ask, inputIsTerminal } from "../../io/input.ts";
import { note } from "../../io/output.ts";
import { Progress } from "../../io/progress.ts";

const COMPRESSED_NAME = /\.(gz|xz|bz2|zst|zip|7z)$/i;
/** How files of those formats begin, in the same order, in hexadecimal. */
const COMPRESSED_START = /^(1f8b08|fd377a585a00|425a683.314159|28b52ffd|504b0304|377abcaf271c)/;

/** Opens the image to write, and refuses one that would only ruin the disk. */
export async function openImage(name: string, path: string): Promise<InputFile> {
  if (path === "-") {
    throw invalid(
      `${name} needs a file, and not standard input: the image is measured first, and read again to verify.`,
    );
  }
  const image = await openFile(name, path);
  try {
    const start = Buffer.from(await image.read(0, 8)).toString("hex");
    if (COMPRESSED_NAME.test(path) || COMPRESSED_START.test(start)) {
      throw invalid(`${path} is compressed. Unpack it first.`);
    }
    return image;
  } catch (error) {
    await image[Symbol.asyncDispose]();
    throw error;
  }
}

/** Copies the first `size` bytes, or all. After a failure, the file holds what came before it. */
export async function readImage(call: Call, disk: Disk, size = capacityOf(disk)): Promise<void> {
  const path = call.get("read")!;
  if (size > capacityOf(disk)) throw invalid(`--bytes is more than the disk's ${counted(capacityOf(disk), "byte")}.`);
  if (path === "-" && call.output.isTerminal) {
    throw invalid("An image is not for a terminal. Name a file, or use a pipe.");
  }
  // Whoever mixes up --read and --write must not lose the image.
  if (path !== "-" && holdsData(path)) await confirm(call, `This replaces the file ${path} with a copy of the disk.`);
  const file = path === "-" ? undefined : createFile("--read", path).getWriter();
  try {
    await inPieces(call, disk, { verb: "Read", size }, async ({ block, count, length }) => {
      const data = (await disk.read(block, count, limitsOf(call))).subarray(0, length);
      await (file ? file.write(data) : call.output.bytes(data));
    });
  } catch (error) {
    await file?.abort();
    if (file) note(`The copy is not complete. ${path} holds only the start of the disk.`);
    throw error;
  }
  await file?.close();
}

/** Writes, flushes and verifies. */
export async function writeImage(
  call: Call,
  { disk, name }: { disk: Disk; name: string },
  image: InputFile,
): Promise<void> {
  const [path, { size }] = [call.get("write")!, image];
  if (size === 0) throw invalid(`${path} is empty.`);
  if (size > capacityOf(disk)) {
    throw invalid(
      `${path} does not fit: it has ${counted(size, "byte")}, and ${name} has ${counted(capacityOf(disk), "byte")}.`,
    );
  }
  if (disk.readOnly) throw new UsbipError("refused", `${name} is write-protected.`);
  await confirm(call, `This overwrites ${name} with ${path} (${sizeText(size)}).`);

  async function imageAt({ block, length }: Piece): Promise<Uint8Array> {
    const data = await image.read(block * disk.blockSize, length);
    if (data.length < length) throw new Error(`${path} has become shorter while it was being copied.`);
    return data;
  }

  try {
    await inPieces(call, disk, { verb: "Wrote", size }, async (piece) => {
      const { block, count, length } = piece;
      const data = await imageAt(piece);
      // An image that ends inside a block leaves the rest of that block as it was.
      const used = length % disk.blockSize;
      const rest = used > 0 && (await disk.read(block + count - 1, 1, limitsOf(call))).subarray(used);
      await disk.write(block, rest ? concat([data, rest]) : data, limitsOf(call));
    });
    await disk.flush(limitsOf(call));
    await inPieces(call, disk, { verb: "Verified", size }, async (piece) => {
      const [found, expected] = await Promise.all([
        disk.read(piece.block, piece.count, limitsOf(call)),
        imageAt(piece),
      ]);
      if (Buffer.compare(found.subarray(0, piece.length), expected) === 0) return;
      const block = piece.block + Math.floor(expected.findIndex((byte, i) => byte !== found[i]) / disk.blockSize);
      throw new UsbipError(
        "transfer",
        `Block ${block} differs from the image. The medium is faulty, or smaller than it says.`,
      );
    });
  } catch (error) {
    note("The copy is not complete. Write the image again before you use the disk.");
    throw error;
  }
}

/** One command's worth: `length` bytes of the image, in `count` blocks from `block` on. */
interface Piece {
  readonly block: number;
  readonly count: number;
  readonly length: number;
}

async function inPieces(
  call: Call,
  { blockSize, commandSize }: Disk,
  { verb, size }: { verb: string; size: number },
  copy: (piece: Piece) => Promise<void>,
): Promise<void> {
  using progress = new Progress(verb, { quiet: call.has("quiet"), live: true, total: size });
  while (progress.bytes < size) {
    const length = Math.min(commandSize, size - progress.bytes);
    await copy({ block: progress.bytes / blockSize, count: Math.ceil(length / blockSize), length });
    progress.bytes += length;
  }
}

async function confirm(call: Call, warning: string): Promise<void> {
  if (call.has("yes")) return call.has("quiet") ? undefined : note(warning);
  if (!inputIsTerminal()) throw invalid(`${warning} Add --yes to go ahead.`);
  note(warning);
  if (!/^y(es)?$/i.test(await ask("Type yes to go ahead:", call.signal))) throw new Error("Nothing was written.");
}

function holdsData(path: string): boolean {
  try {
    return statSync(path).size > 0;
  } catch {
    // If it matters, creating the file will say why.
    return false;
  }
}

function capacityOf({ blockSize, blockCount }: Disk): number {
  return blockSize * blockCount;
}

function limitsOf(call: Call): DiskCallOptions {
  return { signal: call.signal, timeout: timeoutOf(call) };
}
