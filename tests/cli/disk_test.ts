import assert from "node:assert/strict";
import { diskDevice, serve, VirtualMedium } from "../../src/testing/mod.ts";
import { READ_CAPACITY, SYNCHRONIZE_CACHE, unrulyDisk, WRITE } from "../drivers/disk/fixture.ts";
import { noise } from "../support/data.ts";
import { cli, CLI_IS_DENO, scratchFolder } from "../support/processes.ts";

const FLAGS = ["--allow-net", "--allow-read", "--allow-write"];

Deno.test("disk shows each slot of a reader, as a table and as JSON", async () => {
  const slots = [undefined, new VirtualMedium({ blockSize: 4096, blockCount: 2 ** 30, readOnly: true })];
  await using server = serve([1, 2, 3].map(() => diskDevice({ slots })));
  const lines = ["1-1", "1-2 --json --lun 1", "1-3 --read -"];
  const [table, json, empty] = await Promise.all(lines.map((line) => cli(`disk ${server.address} ${line}`)));
  assert.match(
    table.stdout,
    /\n0 .* no medium is present.*\n1 +USB\/IP +Virtual disk +1.00 +4.0 TiB .* of 4096 +removable, write-protected\n$/,
  );
  const names = { vendor: "USB/IP", product: "Virtual disk", revision: "1.00", removable: true };
  assert.deepEqual(JSON.parse(json.stdout), [{
    lun: 1,
    ...names,
    blockSize: 4096,
    blockCount: 2 ** 30,
    readOnly: true,
  }]);
  assert.equal(empty.code, 4);
  assert.match(empty.stderr, /no medium.*Choose another --lun/);
});

Deno.test("disk shows the other slots beside a card that cannot be used", async () => {
  const { virtual, on } = unrulyDisk({ slots: [new VirtualMedium(), new VirtualMedium()] });
  on(READ_CAPACITY, "data", (capacity) => capacity.with(7, 8));
  await using server = serve([virtual]);
  const { code, stdout } = await cli(`disk ${server.address} 1-1`);
  assert.equal(code, 0);
  assert.match(stdout, /\n0 .* blocks of 520 bytes.*\n1 .* removable, writable\n$/);
});

Deno.test("disk writes an image that ends inside a block, flushes, verifies, and reads the disk to a file", async () => {
  using folder = scratchFolder();
  const [medium, image, expected] = [new VirtualMedium({ blockCount: 600 }), noise(250_001), noise(600 * 512, 2)];
  medium.write(0, expected);
  expected.set(image);
  Deno.writeFileSync(`${folder.path}/in.img`, image);
  const { virtual, commands } = unrulyDisk({ slots: [medium] });
  await using server = serve([virtual]);
  const disk = (options) => cli(`disk ${server.address} 1-1 ${options}`, { cwd: folder.path, flags: FLAGS });

  const { code, stderr } = await disk("--write in.img --yes");
  assert.match(
    stderr,
    /^This overwrites USB\/IP Virtual disk \(300.0 KiB, 1-1 on .*\nWrote 250,001 .*\nVerified 250,001 .*\n$/,
  );
  assert.deepEqual([code, medium.read(0, 600)], [0, expected]);
  assert.deepEqual(commands.slice(-8).map(([opcode]) => opcode), [
    WRITE,
    SYNCHRONIZE_CACHE,
    0x28,
    0x28,
    0x28,
    WRITE,
    SYNCHRONIZE_CACHE,
    0x28,
  ]);
  assert.match((await disk("--read out.img")).stderr, /^Read 307,200 bytes in .*\/s\)\n$/);
  assert.deepEqual(Deno.readFileSync(`${folder.path}/out.img`), expected);
});

Deno.test("disk refuses what would lose data, and never calls a bad copy done", async () => {
  using folder = scratchFolder();
  const image = noise(4096);
  Deno.writeFileSync(`${folder.path}/in.img`, image);
  const [bad, forgetful] = [new VirtualMedium(), new VirtualMedium()];
  bad.badBlocks.add(6);
  forgetful.write = (block, data) => VirtualMedium.prototype.write.call(forgetful, block, data.subarray(0, 5 * 512));
  const cases = [
    [new VirtualMedium(), "--write in.img", 2, /overwrites USB\/IP Virtual disk.*Add --yes/],
    [new VirtualMedium({ blockCount: 7 }), "--write in.img --yes", 2, /does not fit: it has 4,096 bytes.* 3,584 bytes/],
    [new VirtualMedium({ readOnly: true }), "--write in.img --yes", 5, /write-protected/],
    [new VirtualMedium(), "--read in.img", 2, /replaces the file in.img.*Add --yes/],
    [bad, "--write in.img --yes", 6, /not complete[^]*Writing block 6 .*write error/],
    [forgetful, "--write in.img --yes", 6, /Block 6 differs/],
  ];
  await using server = serve(cases.map(([medium]) => diskDevice({ slots: [medium] })));
  await Promise.all(cases.map(async ([medium, options, expected, message], i) => {
    const { code, stderr } = await cli(`disk ${server.address} 1-${i + 1} ${options}`, {
      cwd: folder.path,
      flags: FLAGS,
    });
    assert.match(stderr, message);
    assert.equal(code, expected);
    if (medium !== forgetful) assert.deepEqual(medium.read(0, 7), new Uint8Array(3584));
  }));
  assert.deepEqual(Deno.readFileSync(`${folder.path}/in.img`), image);
});

Deno.test("disk refuses what is no image or would destroy one, and tells of a partial one", async () => {
  using folder = scratchFolder();
  const image = noise(4096);
  Deno.writeFileSync(`${folder.path}/in.img`, image);
  Deno.linkSync(`${folder.path}/in.img`, `${folder.path}/link.img`);
  const bad = new VirtualMedium();
  bad.badBlocks.add(300);
  await using server = serve([diskDevice({ slots: [bad] }), diskDevice(), diskDevice()]);
  const cases = [
    ["9-9 --write in.img --capture link.img", 2, /same file as the image/],
    ["9-9 --read new.img --capture ./new.img", 2, /same file as the image/],
    ["9-9 --write -", 2, /Add --yes/],
    ["1-1 --read part.img", 6, /not complete. part.img holds only the start[^]*block 300/],
    ["1-2 --read - --bytes 100", 0, /^Read 100 bytes/],
    ...CLI_IS_DENO && Deno.build.os === "linux" ? [["1-3 --read /dev/stdout", 1, /run with --allow-all/]] : [],
  ];
  await Promise.all(cases.map(async ([line, expected, message]) => {
    const { code, stderr } = await cli(`disk ${server.address} ${line}`, { cwd: folder.path, flags: FLAGS });
    assert.match(stderr, message);
    assert.equal(code, expected);
  }));
  assert.deepEqual(Deno.readFileSync(`${folder.path}/in.img`), image);
});
