import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { ByteSource, chunksOf } from "../../../src/cli/images/byte_source.ts";
import { openImage } from "../../../src/cli/images/image.ts";
import { unpackXz } from "../../../src/cli/images/xz.ts";
import { unpackZipStream } from "../../../src/cli/images/zip.ts";
import { bytes, noise } from "../../support/data.ts";
import { scratchFolder } from "../../support/processes.ts";
import { runs } from "../../support/property.ts";
import { fc } from "../../support/third_party.ts";
import { PACKERS, zip } from "./archives.ts";

const IMAGE = Buffer.concat([noise(150_000), Buffer.alloc(200_000), noise(1001, 2)]);
const MANY_NAMES = Array.from({ length: 2000 }, (_, i) => String(i).padStart(1000, "a"));

async function unpacked(file: Uint8Array, name = "image") {
  using folder = scratchFolder();
  Deno.writeFileSync(`${folder.path}/${name}`, file);
  await using image = await openImage("--write", `${folder.path}/${name}`, new AbortController().signal);
  return { size: await image.sizeIfAbove(0), data: Buffer.from(await image.take(10 << 20)) };
}

for (const [format, pack] of Object.entries(PACKERS)) {
  Deno.test(`${format} is told by its content, measured and unpacked`, async () => {
    assert.deepEqual(await unpacked(pack(IMAGE)), { size: IMAGE.length, data: IMAGE });
    if (format === "zip") return;
    const twice = await unpacked(Buffer.concat([pack(IMAGE), pack(IMAGE)]));
    assert.deepEqual(twice, { size: 2 * IMAGE.length, data: Buffer.concat([IMAGE, IMAGE]) });
  });

  Deno.test(`${format} that is damaged anywhere gives the right bytes or an error that names the file`, async () => {
    const packed = pack(IMAGE);
    // Most of the framing is at the two ends. The first bytes are what makes it an archive at all.
    const place = fc.oneof(
      fc.integer({ min: 6, max: 120 }),
      fc.nat(250).map((back) => packed.length - 1 - back),
      fc.integer({ min: 6, max: packed.length - 1 }),
    );
    await fc.assert(
      fc.asyncProperty(place, fc.nat(255), async (at, change) => {
        const damaged = change < 64
          ? packed.subarray(0, at)
          : Uint8Array.from(packed).fill(packed[at] ^ change, at, at + 1);
        const result = await unpacked(damaged).catch((error) => error);
        if (!(result instanceof Error)) assert(change >= 64 && result.data.equals(IMAGE));
        else {assert.match(
            `${result.code} ${result.message}`,
            change < 64 ? /^invalid .*image is cut short/ : /^invalid .*image /,
          );}
      }),
      runs(60),
    );
  });
}

async function unpackedFromPipe(unpack, chunks: Iterable<Uint8Array>) {
  return Buffer.concat(await Array.fromAsync(unpack(new ByteSource(ReadableStream.from(chunks)))));
}

Deno.test("zstd's skippable frames, which pzstd writes, are passed over", async () => {
  const [skippable, frame] = [Buffer.from("532a4d180400000001020304", "hex"), PACKERS.zstd(IMAGE)];
  for (const parts of [[skippable, frame], [frame, skippable]]) {
    assert.deepEqual(await unpacked(Buffer.concat(parts)), { size: IMAGE.length, data: IMAGE });
  }
});

Deno.test("a zip in a pipe is unpacked, and checked against its directory at the end", async () => {
  const fromPipe = (file: Uint8Array) => unpackedFromPipe(unpackZipStream, [file]);
  assert.deepEqual(await fromPipe(PACKERS.zip(IMAGE)), IMAGE);
  assert.deepEqual(await fromPipe(zip({ a: IMAGE }, 0)), IMAGE);
  await assert.rejects(fromPipe(zip({ a: IMAGE, b: IMAGE })), /holds 2 files/);
  await assert.rejects(fromPipe(zip({ a: IMAGE }).subarray(0, -30)), /cut short/);
});

Deno.test("what is no image is refused by name and cause", async () => {
  const cases = [
    [zip({ "a.img": IMAGE, "b.img": IMAGE }), "two.zip", /two.zip holds 2 files \(a.img, b.img\)/],
    [bytes("\ufeff\n<!DOCTYPE html><html>"), "os.img.xz", /os.img.xz is a web page/],
    [bytes("404: Not Found"), "os.img.xz", /is no xz file/],
    [PACKERS.gzip(PACKERS.xz(IMAGE)), "os.img.gz", /holds another archive/],
    [PACKERS.gzip(Buffer.alloc(1024).fill("ustar", 257, 262)), "os.tar.gz", /holds another archive/],
    [zip(Object.fromEntries(MANY_NAMES.map((name) => [name, bytes("x")]))), "all.zip", /all.zip holds many files/],
    [bytes("BZh91AY&SY"), "os.img", /packed with bzip2/],
    [PACKERS.gzip(new Uint8Array()), "os.img.gz", /is empty/],
  ] as const;
  for (const [file, name, message] of cases) await assert.rejects(unpacked(file, name), { code: "invalid", message });
  // The first releases wrote raw data under any name.
  assert.equal((await unpacked(noise(1024), "backup.img.gz")).size, 1024);
});

Deno.test("an archive that cannot be unpacked is refused with its own cause", async () => {
  const changed = (file: Uint8Array, at: number, value: number) => Uint8Array.from(file).with(at, value);
  const [zipped, xzed, zstded] = [zip({ a: IMAGE }), PACKERS.xz(IMAGE), PACKERS.zstd(IMAGE)];
  const cases = [
    [changed(zipped, 6, 1), /is encrypted/],
    [changed(zipped, 8, 12), /zip's method 12/],
    [changed(zipped, zipped.lastIndexOf("PK\x01\x02") + 42, 1), /no file is where one should be/],
    [changed(xzed, 7, 0x0a), /has a SHA-256 check/],
    [changed(xzed, 1000, xzed[1000] ^ 1), /fails xz's checks/],
    [changed(xzed, -23, 100), /its index is incomplete/],
    [Buffer.concat([zstded, bytes("and more")]), /something else follows a zstd frame/],
    [Buffer.from("28b52ffd0058f9ffff", "hex"), /a zstd block is too large/],
  ] as const;
  for (const [file, message] of cases) await assert.rejects(unpacked(file), { code: "invalid", message });
});

Deno.test("a pipe that ends early or fails is told from a corrupt archive", async () => {
  await assert.rejects(unpackedFromPipe(unpackXz, [PACKERS.xz(IMAGE).subarray(0, 9000)]), /is cut short/);
  await assert.rejects(
    unpackedFromPipe(unpackZipStream, [zip({ a: IMAGE }, 0).fill(0, 18, 26)]),
    /only be read from a file/,
  );
  function* failing() {
    yield zip({ a: IMAGE }).subarray(0, 9000);
    throw new Error("EIO");
  }
  await assert.rejects(unpackedFromPipe(unpackZipStream, failing()), { message: "EIO" });
});

Deno.test("a file that shrinks while it is being copied is an error", async () => {
  const file = { size: 10, read: () => Promise.resolve(new Uint8Array(4)) };
  await assert.rejects(Array.fromAsync(chunksOf(file)), /has become shorter/);
});
