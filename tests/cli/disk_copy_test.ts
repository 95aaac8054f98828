// Packed images, dropped links, UF2 firmware, and what a failed copy leaves behind.
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { gunzipSync, zstdDecompressSync } from "node:zlib";
import { diskDevice, serve, VirtualMedium } from "../../src/testing/mod.ts";
import { INQUIRY, READ, SYNCHRONIZE_CACHE, unrulyDisk, WRITE } from "../drivers/disk/fixture.ts";
import { noise } from "../support/data.ts";
import { droppingLink } from "../support/dropping_link.ts";
import { cli, running, scratchFolder } from "../support/processes.ts";
import { until } from "../support/waiting.ts";
import { PACKERS, uf2 } from "./images/archives.ts";

const FLAGS = ["--allow-net", "--allow-read", "--allow-write"];
const BLOCKS = 4096;
const [IMAGE, OLD] = [noise(BLOCKS * 512, 1), noise(BLOCKS * 512, 2)];
const BLANK_BLOCK = new Uint8Array(512);
const same = (a: Uint8Array, b: Uint8Array) => assert.equal(Buffer.compare(a, b), 0);

function card(data = OLD, blockCount = BLOCKS) {
  const medium = new VirtualMedium({ blockCount });
  medium.write(0, data.subarray(0, blockCount * 512));
  return medium;
}

function reader(medium: VirtualMedium | undefined = card(), file: Uint8Array = IMAGE) {
  const [folder, slots] = [scratchFolder(), [medium]];
  const unruly = unrulyDisk({ slots });
  const server = serve([unruly.virtual]);
  Deno.writeFileSync(`${folder.path}/image`, file);
  return {
    ...unruly,
    server,
    slots,
    medium,
    file: (name: string) => Deno.readFileSync(`${folder.path}/${name}`),
    disk: (options: string, { address = server.address, input = new Uint8Array() } = {}) =>
      cli(`disk ${address} 1-1 ${options}`, { cwd: folder.path, flags: FLAGS, input }),
    [Symbol.asyncDispose]: () => server.close().then(folder[Symbol.dispose]),
  };
}

Deno.test("each kind of archive is written, from a file and from standard input", async () => {
  await Promise.all(
    Object.values(PACKERS).flatMap((pack) =>
      ["image", "-"].map(async (path) => {
        await using t = reader(card(), pack(IMAGE));
        const { code, stderr } = await t.disk(`--write ${path} --yes`, {
          input: path === "-" ? pack(IMAGE) : undefined,
        });
        assert.equal(code, 0, stderr);
        same(t.medium.read(0, BLOCKS), IMAGE);
      })
    ),
  );
});

Deno.test("what can be known beforehand leaves the disk untouched, and any other failure leaves its first block blank", async () => {
  const cut = (file: Uint8Array) => file.subarray(0, file.length - 1000);
  const cases = [
    ...Object.values(PACKERS).map((
      pack,
    ) => [pack(IMAGE), "image", BLOCKS - 1, /image does not fit: it has 2,097,152/, true]),
    ...[PACKERS.xz, PACKERS.zstd, PACKERS.zip].map((
      pack,
    ) => [cut(pack(IMAGE)), "image", BLOCKS, /image is cut short/, true]),
    [cut(PACKERS.gzip(IMAGE)), "-", BLOCKS, /not complete[^]*Standard input is cut short/, false],
    [IMAGE, "-", BLOCKS - 1, /does not fit: it has at least/, false],
  ];
  await Promise.all(cases.map(async ([file, path, blockCount, message, isUntouched]) => {
    await using t = reader(card(OLD, blockCount), file);
    const { code, stderr } = await t.disk(`--write ${path} --yes`, { input: path === "-" ? file : undefined });
    assert.deepEqual([code, message.test(stderr)], [2, true], stderr);
    if (isUntouched) same(t.medium.read(0, blockCount), OLD.subarray(0, blockCount * 512));
    else same(t.medium.read(0, 1), BLANK_BLOCK);
  }));
});

Deno.test("a packed image that does not verify names the stretch, and --no-verify reads nothing", async () => {
  await using t = reader(card(), PACKERS.gzip(IMAGE));
  assert.equal((await t.disk("--write image --yes --no-verify")).code, 0);
  assert(!t.commands.some(([opcode]) => opcode === READ));
  t.on(READ, "data", (data) => data.with(0, data[0] ^ 1));
  const { code, stderr } = await t.disk("--write image --yes");
  assert.deepEqual([code, /Blocks 1 to 4095 differ/.test(stderr)], [6, true]);
  same(t.medium.read(0, 1), BLANK_BLOCK);
});

Deno.test("a failed flush exits with 6 and the first reason, alone or after a failed write", async () => {
  for (const writeFails of [false, true]) {
    await using t = reader();
    if (writeFails) t.medium.badBlocks.add(300);
    let flushes = 0;
    t.on(SYNCHRONIZE_CACHE, "status", (status) => (flushes++ || t.refuse(SYNCHRONIZE_CACHE, [3, 0x0c], 9), status));
    const { code, stderr } = await t.disk("--write image --yes");
    assert.equal(code, 6);
    assert.match(stderr, writeFails ? /Writing block 300/ : /Flushing .* write error/);
    assert.doesNotMatch(stderr, /suppressed/);
  }
});

Deno.test("with --wait, a copy goes on after drops at any stage, though each empties the disk's cache", async () => {
  for (const spans of [[1900, 3000], [700_000, 1_000_000], [3_000_000, 600_000]]) {
    await using t = reader(card());
    let flushed = OLD;
    t.on(SYNCHRONIZE_CACHE, "status", (status) => (flushed = t.medium.read(0, BLOCKS), status), Infinity);
    await using link = await droppingLink(t.server.port, spans, () => t.medium.write(0, flushed));
    const { code, stderr } = await t.disk("--write - --yes --wait", {
      address: link.address,
      input: PACKERS.gzip(IMAGE),
    });
    assert.deepEqual([code, link.drops], [0, 2], stderr);
    same(t.medium.read(0, BLOCKS), IMAGE);
  }

  await using t = reader();
  await using link = await droppingLink(t.server.port, [900_000, 900_000]);
  const { code, bytes } = await t.disk("--read - --wait", { address: link.address });
  assert.deepEqual([code, link.drops, link.bytes < 1.5 * OLD.length], [0, 2, true]);
  same(bytes, OLD);
});

Deno.test("a copy does not go on with another card, and without --wait it ends", async () => {
  const others = [[() => card(), /its first block/], [() => card(BLANK_BLOCK), /its data from block 1 on/], [
    () => card(OLD, 4000),
    /its size/,
  ]] as const;
  await Promise.all(others.map(async ([make, message]) => {
    await using t = reader();
    const other = make();
    const before = other.read(0, 4000);
    await using link = await droppingLink(t.server.port, [900_000], () => t.slots[0] = other);
    const { code, stderr } = await t.disk("--write image --yes --wait", { address: link.address });
    assert.deepEqual([code, message.test(stderr)], [6, true], stderr);
    same(other.read(0, 4000), before);
  }));
  for (const [options, expected] of [["--read out --wait", 6], ["--read out", 3]] as const) {
    await using t = reader();
    await using link = await droppingLink(t.server.port, [900_000], () => t.slots[0] = card(IMAGE));
    assert.equal((await t.disk(options, { address: link.address })).code, expected);
  }
});

Deno.test("--wait waits for a medium", async () => {
  await using t = reader();
  t.slots[0] = undefined;
  await using command = running(`disk ${t.server.address} 1-1 --read - --bytes 2 --wait`);
  await until(() => command.said().includes("Waiting for a medium"), "the notice");
  t.slots[0] = card(new Uint8Array(512).fill(65));
  await command.expect(/AA/);
  assert.equal((await command.exit()).code, 0);
});

Deno.test("a .uf2 is written in order, and succeeds if the drive leaves after its last block, but not before", async () => {
  for (const [leavesAt, expected] of [[300, 0], [240, 3], [Infinity, 0]]) {
    await using t = reader(card(), uf2(300));
    const blocks: number[] = [];
    let leaving;
    t.on(WRITE, "data", (data) => {
      for (let at = 0; at < data.length; at += 512) blocks.push(Buffer.from(data).readUInt32LE(at + 20));
      if (blocks.length >= leavesAt) leaving ??= t.server.unplug("1-1");
      return data;
    }, Infinity);
    const { code, stderr } = await t.disk("--write image --yes");
    await leaving;
    assert.equal(code, expected, stderr);
    assert.deepEqual(blocks, Array.from({ length: Math.min(leavesAt, 300) }, (_, i) => i));
  }
});

Deno.test("a .uf2 that is not whole, or is for another kind of drive, is refused", async () => {
  const cases = [
    [card(), uf2(299, 300), /UF2 firmware, but it is cut short/],
    [card(), uf2(3).subarray(0, -100), /UF2 firmware, but it is cut short/],
    [card(), uf2(3).fill(0, 512, 516), /its block 1 is corrupt/],
    [card(OLD, 7), uf2(8), /image does not fit/],
    [new VirtualMedium({ blockSize: 4096 }), uf2(8), /is no bootloader's drive/],
  ] as const;
  for (const [medium, file, message] of cases) {
    await using t = reader(medium, file);
    assert.match((await t.disk("--write image --yes")).stderr, message);
    assert(!t.commands.some(([opcode]) => opcode === WRITE));
  }
});

Deno.test("--read packs by the file's name, or refuses at once", async () => {
  await using t = reader();
  for (const [name, unpack] of [["a.img.gz", gunzipSync], ["a.img.zst", zstdDecompressSync]] as const) {
    assert.equal((await t.disk(`--read ${name}`)).code, 0);
    same(unpack(t.file(name)), OLD);
  }
  const { code, stderr } = await t.disk("--read a.img.xz", { address: "127.0.0.1:1" });
  assert.deepEqual([code, /cannot pack a.img.xz with xz/.test(stderr)], [2, true]);
});

Deno.test("--read saves every block before a bad one and names it, and keeps an old file if there is none", async () => {
  await using t = reader();
  t.medium.badBlocks.add(1000);
  const { code, stderr } = await t.disk("--read part.img.gz");
  assert.deepEqual([code, /Reading block 1000 /.test(stderr)], [6, true]);
  same(gunzipSync(t.file("part.img.gz")), OLD.subarray(0, 1000 * 512));
  t.medium.badBlocks.add(0);
  assert.match((await t.disk("--read image --yes")).stderr, /image is unchanged/);
  same(t.file("image"), IMAGE);

  await using boastful = reader();
  boastful.on(0x25, "data", (capacity) => capacity.with(2, 0x10).with(3, 0), Infinity);
  assert.match((await boastful.disk("--read all.img")).stderr, /Reading block 4096 /);
  same(boastful.file("all.img"), OLD);
});

Deno.test("a disk that is not removable, or far larger than the image, gets a warning even with --yes --quiet", async () => {
  const cases = [[BLOCKS, true, /^$/], [BLOCKS, false, /WARNING: .*not removable/], [
    2 ** 31,
    true,
    /WARNING: .*far larger/,
  ]] as const;
  await Promise.all(cases.map(async ([blockCount, isRemovable, message]) => {
    await using t = reader(card(OLD, blockCount));
    if (!isRemovable) t.on(INQUIRY, "data", (data) => data.with(1, 0));
    assert.match((await t.disk("--write image --yes --quiet")).stderr, message);
  }));
});

Deno.test("a local disk is not overwritten unasked, by --read, --capture or --log", async () => {
  await using server = serve([diskDevice()]);
  // Names that no test machine has, so that a fault here can do no harm.
  for (const path of ["/dev/rdisk999/none", "\\\\.\\PhysicalDrive999"]) {
    for (
      const [command, option, message] of [["disk", "--read", /local disk.*Add --yes/], [
        "inspect",
        "--capture",
        /is a disk/,
      ], ["serial", "--log", /is a disk/]] as const
    ) {
      const { code, stderr } = await cli([command, server.address, "1-1", option, path]);
      assert.deepEqual([code, message.test(stderr)], [2, true], stderr);
    }
  }
});

Deno.test("the first block is verified too, although it is written last", async () => {
  await using t = reader();
  t.on(READ, "data", (data) => data.length === 512 ? data.with(0, data[0] ^ 1) : data, Infinity);
  const { code, stderr } = await t.disk("--write image --yes");
  assert.deepEqual([code, /Block 0 differs/.test(stderr)], [6, true], stderr);
});

Deno.test("a .uf2 whose last block fails, on a drive that stays, is not taken for flashed", async () => {
  await using t = reader(card(), uf2(8));
  t.medium.badBlocks.add(7);
  const { code, stderr } = await t.disk("--write image --yes");
  assert.deepEqual([code, /firmware is not complete/.test(stderr)], [6, true], stderr);
});

Deno.test("options that do not fit the copy or the disk are named", async () => {
  await using t = reader();
  assert.match((await t.disk("--read out --no-verify")).stderr, /--no-verify goes with --write/);
  assert.match((await t.disk("--read out --bytes 3M")).stderr, /--bytes is more than the disk's 2,097,152 bytes/);
  t.refuse(READ, [5, 0x24], Infinity);
  assert.match((await t.disk("--read out --command-size 1M")).stderr, /Some disks need --command-size 32K/);
});

Deno.test("--read does not go on with a card that is swapped in halfway", async () => {
  await using t = reader();
  let reads = 0;
  t.on(READ, "command", (command) => (++reads === 3 && (t.slots[0] = card(IMAGE)), command), Infinity);
  const { code, stderr } = await t.disk("--read out");
  assert.deepEqual([code, /medium may have changed/.test(stderr)], [6, true], stderr);
  same(t.file("out"), OLD.subarray(0, t.file("out").length));
});

Deno.test("a large image is verified in stretches of a few MiB, so that a difference can be placed", async () => {
  await using t = reader(card(OLD, 6 * BLOCKS), PACKERS.gzip(new Uint8Array(6 * IMAGE.length)));
  t.on(READ, "data", (data) => data.with(0, 1));
  const [, last] = /Blocks 1 to (\d+) differ/.exec((await t.disk("--write image --yes")).stderr)!;
  assert(Number(last) < 3 * BLOCKS, last);
});
