// The .xz container (The .xz File Format, 1.2). npm's `xz-decompress` does the unpacking.
import { messageOf } from "../../support/errors.ts";
import { BadImage, type ByteSource, corrupt, cutShort, littleEndian, type Seekable } from "./byte_source.ts";

const HEADER_SIZE = 12;
const FOOTER_SIZE = 12;
/** "YZ". */
const FOOTER_MAGIC = 0x5a59;
const SHA_256_CHECK = 0x0a;
/** Enough for a million blocks. */
const MAX_INDEX_SIZE = 16 << 20;
/** Zeros may follow a stream. They are passed over so many at a time. */
const PADDING_STEP = 64 << 10;
/**
 * In a constant, because Deno would download a package that an `import()` spells out for everyone who installs this.
 */
const DECOMPRESSOR = "npm:xz-decompress@0.2.3";
const WORKAROUND = 'Pipe "xz -dc FILE" into --write -.';

export async function* unpackXz(source: ByteSource): AsyncGenerator<Uint8Array, undefined> {
  if ((await source.peek(HEADER_SIZE))[7] === SHA_256_CHECK) {
    throw new BadImage(`has a SHA-256 check, which cannot be read here. ${WORKAROUND}`);
  }
  const { XzReadableStream } = await loadDecompressor();
  const chunks = source.rest();
  const input = new ReadableStream<Uint8Array>({
    pull: (controller) => chunks.next().then(({ value }) => value ? controller.enqueue(value) : controller.close()),
  });
  try {
    yield* new XzReadableStream(input);
  } catch (error) {
    // These are the numbers of XZ Embedded's `enum xz_ret`.
    const code = Number(/failed with error code (\d+)/.exec(messageOf(error))?.[1]);
    if (Number.isNaN(code)) throw error;
    if (code === 8) throw cutShort();
    if (code === 5 || code === 7) throw corrupt("its data fails xz's checks");
    throw new BadImage(`is corrupt, or was packed with options that cannot be read here. ${WORKAROUND}`);
  }
}

/** Adds up the index of each stream, from the last to the first. */
export async function measureXz(file: Seekable): Promise<number> {
  let total = 0;
  for (let end = await withoutPadding(file, file.size); end > 0; end = await withoutPadding(file, end)) {
    const footer = end >= HEADER_SIZE + FOOTER_SIZE ? await file.read(end - FOOTER_SIZE, FOOTER_SIZE) : undefined;
    if (!footer || littleEndian(footer, 10, 2) !== FOOTER_MAGIC) throw cutShort();
    const indexSize = 4 * (littleEndian(footer, 4, 4) + 1);
    end -= FOOTER_SIZE + indexSize;
    if (end < HEADER_SIZE || indexSize > MAX_INDEX_SIZE) throw corrupt("its index is out of place");
    // A marker, the number of blocks, and then the packed and the unpacked size of each.
    const [, count, ...sizes] = numbersIn(await file.read(end, indexSize));
    if (!(2 * count <= sizes.length)) throw corrupt("its index is incomplete");
    for (let block = 0; block < count; block++) {
      end -= 4 * Math.ceil(sizes[2 * block] / 4);
      total += sizes[2 * block + 1];
    }
    end -= HEADER_SIZE;
    if (!(end >= 0)) throw corrupt("its index does not fit its data");
  }
  return total;
}

/** Loaded only when an xz file is met. */
async function loadDecompressor(): Promise<
  { XzReadableStream: new (input: ReadableStream) => ReadableStream<Uint8Array> }
> {
  try {
    return (await import(DECOMPRESSOR)).default;
  } catch (error) {
    throw new Error(`Cannot load npm's xz-decompress: ${messageOf(error)} ${WORKAROUND}`);
  }
}

async function withoutPadding(file: Seekable, end: number): Promise<number> {
  for (; end > 0; end -= PADDING_STEP) {
    const start = Math.max(end - PADDING_STEP, 0);
    const last = (await file.read(start, end - start)).findLastIndex((byte) => byte !== 0);
    if (last >= 0) return start + last + 1;
  }
  return 0;
}

/** Each byte holds seven bits, the low ones first. Its top bit says that more follow. */
function* numbersIn(bytes: Uint8Array): Generator<number> {
  let [value, scale] = [0, 1];
  for (const byte of bytes) {
    value += (byte & 0x7f) * scale;
    scale *= 128;
    if (byte & 0x80) continue;
    yield value;
    [value, scale] = [0, 1];
  }
}
