import zlib from "node:zlib";
import { invalid } from "../../support/checks.ts";
import { abortable } from "../../support/timers.ts";
import { openFile } from "../io/files.ts";
import { inputChunks, inputIsTerminal } from "../io/input.ts";
import { BadImage, ByteSource, chunksOf, littleEndian, type Seekable } from "./byte_source.ts";
import { archiveByContent, archiveByName, isTar, isWebPage, SIGNATURE_SIZE } from "./formats.ts";
import { throughZlib, ZLIB_OPTIONS } from "./through_zlib.ts";
import { measureXz, unpackXz } from "./xz.ts";
import { findImage, sourceAt, unpackEntry, unpackZipStream } from "./zip.ts";
import { measureZstd, unpackZstd } from "./zstd.ts";

const SECTOR_SIZE = 512;

/** A disk image, unpacked as it is read. It can be read once, from its start to its end. */
export interface Image extends AsyncDisposable {
  /** For messages. */
  readonly name: string;
  /** Its first sector, or all of it if it is shorter. */
  readonly start: Uint8Array;
  /** In bytes, if that can be known beforehand. */
  readonly size: number | undefined;
  /** The file, if its bytes are the image's. */
  readonly plainFile: Seekable | undefined;
  /** The size, or a guess from how much of the file it has taken to get this far. `Infinity` if there is no telling. */
  expectedSize(): number;
  /**
   * The size, even if learning it takes a pass over the file. That is done only if the size seems to exceed `limit`.
   */
  sizeIfAbove(limit: number): Promise<number | undefined>;
  /** The next `size` bytes. Fewer only at the end, by when the archive's checksum has been checked. */
  take(size: number): Promise<Uint8Array>;
}

interface Unpacking {
  readonly chunks: AsyncIterable<Uint8Array>;
  readonly size?: number;
  /** Where the size is not known: a number that shows whether the image may be too large for a disk. */
  readonly hint?: number;
}

/** Opens the file `path`, or standard input for `-`. Refuses whatever can be seen beforehand to be no whole image. */
export async function openImage(option: string, path: string, signal: AbortSignal): Promise<Image> {
  if (path === "-" && inputIsTerminal()) throw invalid(`${option} - needs an image on standard input, not a terminal.`);
  const name = path === "-" ? "Standard input" : path;
  const file = path === "-" ? undefined : await openFile(option, path);
  const explained = <T>(work: Promise<T>): Promise<T> =>
    abortable(work, signal).catch((error) => {
      throw error instanceof BadImage ? invalid(`${name} ${error.message}`) : error;
    });
  try {
    const packed = new ByteSource(file ? chunksOf(file) : inputChunks());
    const archive = archiveByContent(await explained(packed.peek(SIGNATURE_SIZE)));
    const { chunks, size, hint = 0 } = await explained(unpacking(packed, file));
    const source = new ByteSource(chunks);
    const start = await explained(source.peek(SIGNATURE_SIZE));
    const fault = faultOf(start, archive !== undefined) ?? (archive ? undefined : falseName(path, size));
    if (fault) throw invalid(`${name} ${fault}`);
    return {
      name,
      start,
      size,
      plainFile: archive ? undefined : file,
      expectedSize: () => size ?? (file ? source.position * file.size / packed.position : Infinity),
      sizeIfAbove: async (limit) => size ?? (hint > limit ? await explained(sizeByUnpacking(file!)) : undefined),
      take: (size) => explained(source.take(size)),
      [Symbol.asyncDispose]: async () => await file?.[Symbol.asyncDispose](),
    };
  } catch (error) {
    await file?.[Symbol.asyncDispose]();
    throw error;
  }
}

async function unpacking(source: ByteSource, file: Seekable | undefined): Promise<Unpacking> {
  const archive = archiveByContent(await source.peek(SIGNATURE_SIZE));
  switch (archive) {
    case undefined:
      return { chunks: source.rest(), size: file?.size };
    case "gzip":
      // It ends with its size, less any whole multiples of 4 GiB. If it is cut short, those bytes are anything.
      return {
        chunks: throughZlib(zlib.createGunzip(ZLIB_OPTIONS), source.rest()),
        hint: file && littleEndian(await file.read(file.size - 4, 4), 0, 4),
      };
    case "xz":
      return { chunks: unpackXz(source), size: file && await measureXz(file) };
    case "zstd": {
      const { size, atMost } = file ? await measureZstd(file) : {};
      return { chunks: unpackZstd(source), size, hint: atMost };
    }
    case "zip": {
      const entry = file && await findImage(file);
      return { chunks: entry ? unpackEntry(sourceAt(file, entry), entry) : unpackZipStream(source), size: entry?.size };
    }
    default:
      throw new BadImage(`is packed with ${archive}. Unpack it first, or use gzip, xz, zstd or zip.`);
  }
}

async function sizeByUnpacking(file: Seekable): Promise<number> {
  let size = 0;
  for await (const { length } of (await unpacking(new ByteSource(chunksOf(file)), file)).chunks) size += length;
  return size;
}

function faultOf(start: Uint8Array, wasPacked: boolean): string | undefined {
  if (start.length === 0) return "is empty.";
  if (isWebPage(start)) return "is a web page, and not an image. Download the file that the page links to.";
  if (wasPacked && (isTar(start) || archiveByContent(start))) {
    return "holds another archive. Unpack the image from it first.";
  }
}

/** A file that is whole sectors is an image, whatever it is called. */
function falseName(path: string, size = 0): string | undefined {
  const archive = archiveByName(path);
  return archive && size % SECTOR_SIZE !== 0
    ? `is no ${archive} file, as its name says, and no image. Download it again.`
    : undefined;
}
