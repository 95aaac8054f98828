// Archives for tests that cannot count on packers being installed. tests/system has those of the real tools.
import { Buffer } from "node:buffer";
import { constants, crc32, deflateRawSync, gzipSync, zstdCompressSync } from "node:zlib";

/** Little-endian numbers, each with its size in bytes. */
const fields = (...values: [number, number][]) =>
  Buffer.from(
    values.flatMap(([value, size]) => Array.from({ length: size }, (_, i) => Math.floor(value / 256 ** i) % 256)),
  );
const withCrc = (bytes: Buffer) => Buffer.concat([bytes, fields([crc32(bytes), 4])]);
const padded = (bytes: Buffer) => Buffer.concat([bytes, Buffer.alloc(-bytes.length & 3)]);
const varint = (value: number): number[] => value < 128 ? [value] : [value % 128 | 0x80, ...varint(value >> 7)];

export function zip(files: Record<string, Uint8Array>, method = 8): Buffer {
  const [bodies, entries]: Buffer[][] = [[], []];
  for (const [name, data] of Object.entries(files)) {
    const packed = method === 8 ? deflateRawSync(data) : data;
    const shared = fields(
      [20, 2],
      [0, 2],
      [method, 2],
      [0, 4],
      [crc32(data), 4],
      [packed.length, 4],
      [data.length, 4],
      [name.length, 2],
      [0, 2],
    );
    entries.push(
      fields([0x02014b50, 4], [20, 2]),
      shared,
      fields([0, 10], [Buffer.concat(bodies).length, 4]),
      Buffer.from(name),
    );
    bodies.push(fields([0x04034b50, 4]), shared, Buffer.from(name), Buffer.from(packed));
  }
  const [body, directory, count] = [Buffer.concat(bodies), Buffer.concat(entries), Object.keys(files).length];
  return Buffer.concat([
    body,
    directory,
    fields([0x06054b50, 4], [0, 4], [count, 2], [count, 2], [directory.length, 4], [body.length, 4], [0, 2]),
  ]);
}

/** One block of LZMA2 chunks that are stored as they are. */
export function xz(data: Uint8Array): Buffer {
  const chunks = Array.from({ length: Math.ceil(data.length / 65536) }, (_, i) => {
    const chunk = data.subarray(i * 65536, (i + 1) * 65536);
    return Buffer.concat([Buffer.from([i === 0 ? 1 : 2, chunk.length - 1 >> 8, chunk.length - 1]), chunk]);
  });
  const flags = Buffer.from([0, 1]);
  const block = Buffer.concat([withCrc(Buffer.from([2, 0, 0x21, 1, 0x10, 0, 0, 0])), ...chunks, Buffer.from([0])]);
  const index = withCrc(padded(Buffer.from([0, 1, ...varint(block.length + 4), ...varint(data.length)])));
  const footer = Buffer.concat([fields([index.length / 4 - 1, 4]), flags]);
  const magic = Buffer.from("fd377a585a00", "hex");
  return Buffer.concat([
    magic,
    withCrc(flags),
    padded(block),
    fields([crc32(data), 4]),
    index,
    fields([crc32(footer), 4]),
    footer,
    Buffer.from("YZ"),
  ]);
}

export const PACKERS = {
  gzip: (data: Uint8Array) => gzipSync(data),
  xz,
  zstd: (data: Uint8Array) => zstdCompressSync(data, { params: { [constants.ZSTD_c_checksumFlag]: 1 } }),
  zip: (data: Uint8Array) =>
    zip({ "folder/": new Uint8Array(), "folder/a.img": data, "__MACOSX/._a.img": data.subarray(0, 9) }),
};

export function uf2(blocks: number, total = blocks): Buffer {
  return Buffer.concat(Array.from({ length: blocks }, (_, i) =>
    Buffer.concat([
      fields([0x0a324655, 4], [0x9e5d5157, 4], [0, 4], [256 * i, 4], [256, 4], [i, 4], [total, 4], [0, 4]),
      Buffer.alloc(476, i),
      fields([0x0ab16f30, 4]),
    ])));
}
