// A zip archive that holds one image (PKWARE's APPNOTE, with ZIP64).
import zlib from "node:zlib";
import { concat, NO_BYTES } from "../../support/bytes.ts";
import { listed } from "../../support/text.ts";
import { BadImage, ByteSource, chunksOf, corrupt, cutShort, littleEndian, type Seekable } from "./byte_source.ts";
import { crc32 } from "./crc32.ts";
import { throughZlib, ZLIB_OPTIONS } from "./through_zlib.ts";

const Signature = { file: 0x04034b50, entry: 0x02014b50, end: 0x06054b50, end64: 0x06064b50, locator64: 0x07064b50 };
const Size = { file: 30, entry: 46, end: 22, end64: 56, locator64: 20 };
const Method = { stored: 0, deflated: 8 };
const IS_ENCRYPTED = 0x01;
const ZIP64_FIELD = 0x0001;
/** Stands for a number that is in the ZIP64 field. */
const SEE_ZIP64 = 0xffff_ffff;
/** Holds the longest comment, and the directory of any archive that has few files. */
const TAIL_SIZE = 256 << 10;
/** Folders, and what macOS adds to an archive. */
const NO_FILE = /\/$|^__MACOSX\/|(^|\/)\.DS_Store$/;

/** The directory's word on a file. */
export interface ZipEntry {
  readonly name: string;
  readonly size: number;
  readonly packedSize: number;
  readonly offset: number;
  readonly crc: number;
}

export async function findImage(file: Seekable): Promise<ZipEntry> {
  const start = Math.max(file.size - TAIL_SIZE, 0);
  return imageIn(await file.read(start, file.size - start), start);
}

/** Unpacks the entry at which `source` stands. */
export async function* unpackEntry(source: ByteSource, entry: ZipEntry): AsyncGenerator<Uint8Array, undefined> {
  const { method } = await readFileHeader(source);
  yield* checked(unpacked(method, source.rest(entry.packedSize)), () => entry);
}

/** For a pipe. The directory comes last, so only then is it known that the first file was the only one, and whole. */
export async function* unpackZipStream(input: ByteSource): AsyncGenerator<Uint8Array, undefined> {
  let tail: Uint8Array = NO_BYTES;
  const source = new ByteSource((async function* () {
    for await (const chunk of input.rest()) {
      tail = concat([tail.subarray(-TAIL_SIZE), chunk]);
      yield chunk;
    }
  })());
  let header = await readFileHeader(source);
  while (header.name.endsWith("/")) header = await source.need(header.packedSize).then(() => readFileHeader(source));
  const { method, packedSize } = header;
  if (method === Method.stored && packedSize === 0) throw new BadImage("is a zip that can only be read from a file.");
  yield* checked(unpacked(method, source.rest(method === Method.stored ? packedSize : Infinity)), async () => {
    for await (const _ of source.rest());
    return imageIn(tail, input.position - tail.length);
  });
}

export function sourceAt(file: Seekable, { offset }: ZipEntry): ByteSource {
  return new ByteSource(chunksOf(file, offset));
}

function unpacked(method: number, chunks: AsyncIterable<Uint8Array>): AsyncIterable<Uint8Array> {
  return method === Method.stored ? chunks : throughZlib(zlib.createInflateRaw(ZLIB_OPTIONS), chunks);
}

async function* checked(
  chunks: AsyncIterable<Uint8Array>,
  expected: () => ZipEntry | Promise<ZipEntry>,
): AsyncGenerator<Uint8Array, undefined> {
  let [crc, size] = [0, 0];
  for await (const chunk of chunks) {
    crc = crc32(chunk, crc);
    size += chunk.length;
    yield chunk;
  }
  const entry = await expected();
  if (crc !== entry.crc || size !== entry.size) throw corrupt("its checksum does not match");
}

async function readFileHeader(source: ByteSource): Promise<{ name: string; method: number; packedSize: number }> {
  const header = await source.need(Size.file);
  const field = (at: number, size: number): number => littleEndian(header, at, size);
  if (field(0, 4) !== Signature.file) throw corrupt("no file is where one should be");
  if (field(6, 2) & IS_ENCRYPTED) throw new BadImage("is encrypted. Unpack it first.");
  const method = field(8, 2);
  if (!Object.values(Method).includes(method)) {
    throw new BadImage(`is packed by zip's method ${method}, which cannot be read here. Unpack it first.`);
  }
  const name = new TextDecoder().decode(await source.need(field(26, 2)));
  const [, packedSize] = widened([field(22, 4), field(18, 4)], await source.need(field(28, 2)));
  return { name, method, packedSize };
}

/** `tail` is the end of the archive, from its byte `start` on. */
function imageIn(tail: Uint8Array, start: number): ZipEntry {
  const field = (at: number, size: number): number => littleEndian(tail, at, size);
  let end = tail.length - Size.end;
  while (end >= 0 && field(end, 4) !== Signature.end) end--;
  if (end < 0) throw cutShort();
  const isZip64 = end >= Size.locator64 && field(end - Size.locator64, 4) === Signature.locator64;
  const end64 = isZip64 ? field(end - Size.locator64 + 8, 8) - start : -1;
  let at = (end64 >= 0 && field(end64, 4) === Signature.end64 ? field(end64 + 48, 8) : field(end + 16, 4)) - start;
  if (at < 0) throw severalFiles("many files");

  const entries: ZipEntry[] = [];
  while (field(at, 4) === Signature.entry) {
    const [nameAt, extraAt] = [at + Size.entry, at + Size.entry + field(at + 28, 2)];
    const commentAt = extraAt + field(at + 30, 2);
    const [size, packedSize, offset] = widened(
      [24, 20, 42].map((to) => field(at + to, 4)),
      tail.subarray(extraAt, commentAt),
    );
    const name = new TextDecoder().decode(tail.subarray(nameAt, extraAt));
    if (!NO_FILE.test(name)) entries.push({ name, size, packedSize, offset, crc: field(at + 16, 4) });
    at = commentAt + field(at + 32, 2);
  }
  if (entries.length > 1) throw severalFiles(`${entries.length} files (${listed(entries.map(({ name }) => name))})`);
  if (entries.length === 0) throw new BadImage("is a zip in which no file can be found.");
  return entries[0];
}

/** Replaces each number that was too large for its place with the next one of the ZIP64 field in `extra`. */
function widened(numbers: number[], extra: Uint8Array): number[] {
  let at = 0;
  while (at < extra.length && littleEndian(extra, at, 2) !== ZIP64_FIELD) at += 4 + littleEndian(extra, at + 2, 2);
  let taken = 0;
  return numbers.map((number) => number === SEE_ZIP64 ? littleEndian(extra, at + 4 + 8 * taken++, 8) : number);
}

function severalFiles(what: string): BadImage {
  return new BadImage(`holds ${what}, and not one image. Unpack the one that you want.`);
}
