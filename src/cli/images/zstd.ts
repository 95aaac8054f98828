// Zstandard's framing (RFC 8878). `node:zlib` does the unpacking, but it stops after one frame, and takes a frame that
// is cut short for a whole one. So the frames are found here.
import zlib from "node:zlib";
import { BadImage, ByteSource, chunksOf, corrupt, littleEndian, type Seekable } from "./byte_source.ts";
import { throughZlib, ZLIB_OPTIONS } from "./through_zlib.ts";

const FRAME_MAGIC = 0xfd2fb528;
/** The low four bits may be anything. */
const SKIPPABLE_MAGIC = 0x184d2a50;
const Descriptor = { hasChecksum: 0x04, isSingleSegment: 0x20 };
const REPEATED_BYTE_BLOCK = 1;
const MAX_BLOCK_SIZE = 128 << 10;

interface Frame {
  /** Unpacked, if the header says. */
  readonly size: number | undefined;
  /** Its bytes, header included. They must be read before the next frame. */
  readonly parts: AsyncGenerator<Uint8Array, undefined>;
}

export async function* unpackZstd(source: ByteSource): AsyncGenerator<Uint8Array, undefined> {
  if (!zlib.createZstdDecompress) {
    throw new BadImage('is packed with zstd, which this runtime cannot unpack. Pipe "zstd -dc FILE" into --write -.');
  }
  for await (const { parts } of framesOf(source)) yield* throughZlib(zlib.createZstdDecompress(ZLIB_OPTIONS), parts);
}

/** Reads the whole file, but unpacks nothing. `size` is given only if every frame has one. */
export async function measureZstd(file: Seekable): Promise<{ size: number | undefined; atMost: number }> {
  let [total, atMost] = [0, 0];
  for await (const { size = NaN, parts } of framesOf(new ByteSource(chunksOf(file)))) {
    while (!(await parts.next()).done) atMost += MAX_BLOCK_SIZE;
    total += size;
  }
  return { size: Number.isNaN(total) ? undefined : total, atMost };
}

async function* framesOf(source: ByteSource): AsyncGenerator<Frame, undefined> {
  for (let start; (start = await source.peek(5)).length > 0;) {
    const magic = littleEndian(start, 0, 4);
    if (magic - magic % 16 === SKIPPABLE_MAGIC) {
      const length = littleEndian(await source.need(8), 4, 4);
      for (let left = length; left > 0; left -= MAX_BLOCK_SIZE) await source.need(Math.min(left, MAX_BLOCK_SIZE));
      continue;
    }
    if (magic !== FRAME_MAGIC && start.length > 3) throw corrupt("something else follows a zstd frame");
    const descriptor = start[4];
    const isSingleSegment = (descriptor & Descriptor.isSingleSegment) !== 0;
    const sizeWidth = [isSingleSegment ? 1 : 0, 2, 4, 8][descriptor >> 6];
    const sizeAt = 5 + (isSingleSegment ? 0 : 1) + [0, 1, 2, 4][descriptor & 3];
    const header = await source.need(sizeAt + sizeWidth);
    const size = sizeWidth === 0 ? undefined : littleEndian(header, sizeAt, sizeWidth) + (sizeWidth === 2 ? 256 : 0);
    yield { size, parts: partsOf(source, header) };
  }
}

/**
 * Each block, and the checksum, is a part of its own. So a fault shows as soon as its part is written. Deno throws a
 * fault that shows later in a write where nothing can catch it.
 */
async function* partsOf(source: ByteSource, header: Uint8Array): AsyncGenerator<Uint8Array, undefined> {
  yield header;
  for (let isLast = false; !isLast;) {
    const blockHeader = littleEndian(await source.peek(3), 0, 3);
    const [type, size] = [blockHeader >> 1 & 3, blockHeader >> 3];
    if (size > MAX_BLOCK_SIZE) throw corrupt("a zstd block is too large");
    isLast = (blockHeader & 1) === 1;
    yield await source.need(3 + (type === REPEATED_BYTE_BLOCK ? 1 : size));
  }
  if (header[4] & Descriptor.hasChecksum) yield await source.need(4);
}
