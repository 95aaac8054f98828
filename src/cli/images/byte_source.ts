import { concat, NO_BYTES } from "../../support/bytes.ts";

/** Bytes that are asked of a file or a pipe at once. */
const CHUNK_SIZE = 256 << 10;

/** What is wrong with an image's bytes. The message is a clause, such as "is cut short", to follow the file's name. */
export class BadImage extends Error {}

export function cutShort(): BadImage {
  return new BadImage("is cut short. Download it again.");
}

export function corrupt(detail: string): BadImage {
  return new BadImage(`is corrupt (${detail}). Download it again.`);
}

/** A file, as far as an archive's index needs it. */
export interface Seekable {
  readonly size: number;
  /** Shorter than `length` only at the end of the file. */
  read(position: number, length: number): Promise<Uint8Array>;
}

/** Hands out a stream of chunks in pieces of any size. */
export class ByteSource {
  /** How many bytes have been taken. */
  position = 0;
  readonly #chunks: AsyncIterator<Uint8Array>;
  #buffered: Uint8Array = NO_BYTES;

  constructor(chunks: AsyncIterable<Uint8Array>) {
    this.#chunks = chunks[Symbol.asyncIterator]();
  }

  /** The next `size` bytes, which stay to be taken. Fewer only at the end. */
  async peek(size: number): Promise<Uint8Array> {
    const parts = this.#buffered.length > 0 ? [this.#buffered] : [];
    for (let have = this.#buffered.length; have < size;) {
      const { done, value } = await this.#chunks.next();
      if (done) break;
      parts.push(value);
      have += value.length;
    }
    this.#buffered = parts.length === 1 ? parts[0] : concat(parts);
    return this.#buffered.subarray(0, size);
  }

  /** The next `size` bytes. Fewer only at the end. */
  async take(size: number): Promise<Uint8Array> {
    const bytes = await this.peek(size);
    this.#buffered = this.#buffered.subarray(bytes.length);
    this.position += bytes.length;
    return bytes;
  }

  /** The next `size` bytes, which must be there. */
  async need(size: number): Promise<Uint8Array> {
    const bytes = await this.take(size);
    if (bytes.length < size) throw cutShort();
    return bytes;
  }

  /** The next `limit` bytes or all that is left, as they come. */
  async *rest(limit = Infinity): AsyncGenerator<Uint8Array, undefined> {
    for (const end = this.position + limit; this.position < end && (await this.peek(1)).length > 0;) {
      yield await this.take(Math.min(this.#buffered.length, end - this.position));
    }
  }
}

export async function* chunksOf(file: Seekable, start = 0): AsyncGenerator<Uint8Array, undefined> {
  for (let at = start; at < file.size; at += CHUNK_SIZE) {
    const length = Math.min(CHUNK_SIZE, file.size - at);
    const chunk = await file.read(at, length);
    if (chunk.length < length) throw new BadImage("has become shorter while it was being copied.");
    yield chunk;
  }
}

/** The little-endian number of `size` bytes at `at`. */
export function littleEndian(bytes: Uint8Array, at: number, size: number): number {
  return bytes.subarray(at, at + size).reduceRight((high, byte) => high * 256 + byte, 0);
}
