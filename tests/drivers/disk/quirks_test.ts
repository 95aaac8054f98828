// Faults that pass, and readers that bend the rules.
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { attach } from "../../../mod.ts";
import { openDisk } from "../../../src/drivers/disk/mod.ts";
import { parseMode } from "../../../src/drivers/disk/mode_pages.ts";
import { diskDevice, VirtualMedium } from "../../../src/testing/mod.ts";
import { MODELS } from "../../servers/models.ts";
import { serveModel } from "../../servers/serve_model.ts";
import { noise, uncaughtDuring } from "../../support/data.ts";
import { runs } from "../../support/property.ts";
import { fc } from "../../support/third_party.ts";
import {
  attached,
  MODE_SENSE,
  never,
  opened,
  READ,
  READ_CAPACITY,
  REQUEST_SENSE,
  SYNCHRONIZE_CACHE,
  TEST_UNIT_READY,
  withWord,
  WRITE,
} from "./fixture.ts";

const DATA = noise(4 * 512);
const BLANK = new Uint8Array(DATA.length);
const MODE_SENSE_10 = 0x5a;
const wrongTag = (status: Uint8Array) => withWord(status, 4, 0x55555555);
const count = (commands: Uint8Array[], opcode: number) => commands.filter(([first]) => first === opcode).length;
const blocksOf = (wrapper: Uint8Array) => Buffer.from(wrapper).readUInt16BE(22);
const firstOf = (wrapper: Uint8Array) => Buffer.from(wrapper).readUInt32BE(17);

const PASSING_FAULTS = {
  // The embedded server gives -71 for a handler that throws, and reports the error as uncaught.
  "-71": (t, opcode, times) => t.on(opcode, "status", () => [new Error("EPROTO")], times),
  "a wrong tag": (t, opcode, times) => t.on(opcode, "status", wrongTag, times),
  "a hardware error": (t, opcode, times) => t.refuse(opcode, [4, 0], times),
};

for (const [name, inject] of Object.entries(PASSING_FAULTS)) {
  Deno.test(`after ${name}, a command is tried again five times, and no more`, () =>
    uncaughtDuring(async () => {
      await using t = await opened();
      inject(t, WRITE, 5);
      await t.disk.write(8, DATA);
      inject(t, READ, 1);
      assert.deepEqual(await t.disk.read(8, 4), DATA);
      inject(t, WRITE, 6);
      await assert.rejects(t.disk.write(0, DATA), { code: "transfer", block: 0 });
      await t.disk.write(0, DATA);
    }));
}

Deno.test("a doubled status costs the next command one more try", async () => {
  await using t = await opened();
  for (const next of [() => t.disk.write(0, DATA), () => t.disk.read(0, 4)]) {
    t.on(WRITE, "status", (status) => [status, status]);
    await t.disk.write(8, DATA);
    await next();
  }
  assert.deepEqual(await t.disk.read(0, 4), DATA);
});

Deno.test("a retry never reaches another card of the same size, even if the news of it was lost", async () => {
  await using t = await opened();
  await t.disk.write(0, DATA);
  const other = t.slots[0] = new VirtualMedium();
  t.on(WRITE, "status", wrongTag);
  await assert.rejects(t.disk.write(8, DATA), /medium was changed/);
  assert.deepEqual(other.read(8, 4), BLANK);
});

Deno.test("when a card is swapped and the reader fails to say why, both queued writes reject", async () => {
  for (
    const [phase, meddle] of [["status", (status) => status.with(12, 1)], [
      "data",
      (sense) => sense.slice().fill(0),
    ]] as const
  ) {
    await using t = await opened();
    const other = t.slots[0] = new VirtualMedium();
    t.on(REQUEST_SENSE, phase, meddle);
    await Promise.all([0, 4].map((block) => assert.rejects(t.disk.write(block, DATA))));
    assert.deepEqual([other.read(0, 4), other.read(4, 4)], [BLANK, BLANK]);
  }
});

Deno.test("a disk opens that is at first empty, not ready for no given cause, or fails with no sense", async () => {
  for (const [sense, times] of [[[2, 0x3a], 5], [[2, 4, 0], 3], [[0, 0], 1]] as const) {
    await using t = await attached({ prepare: (disk) => disk.refuse(TEST_UNIT_READY, [...sense], times) });
    assert.equal((await openDisk(t.device)).blockCount, t.medium.blockCount);
  }
});

Deno.test("a disk that never answers MODE SENSE opens, and is not asked twice", async () => {
  await using t = await attached({ prepare: (disk) => disk.on(MODE_SENSE, "data", never, Infinity) });
  const disk = await openDisk(t.device);
  assert.deepEqual([disk.readOnly, count(t.commands, MODE_SENSE), count(t.commands, MODE_SENSE_10)], [false, 1, 0]);
});

Deno.test("a lock of which only MODE SENSE(10) tells is seen", async () => {
  await using t = await attached({
    prepare(disk) {
      disk.refuse(MODE_SENSE, [5, 0x20]);
      disk.on(MODE_SENSE_10, "command", (wrapper) => wrapper.with(15, MODE_SENSE).with(19, 192));
      disk.on(MODE_SENSE_10, "data", () => Uint8Array.of(0, 6, 0, 0x80, 0, 0, 0, 0));
    },
  });
  assert((await openDisk(t.device)).readOnly);
});

Deno.test("a hang on a flush is forgiven only to a disk with no write cache, and every disk is sent the flush", async () => {
  for (const hasCache of [false, true]) {
    await using t = await opened({
      prepare: (disk) => disk.on(MODE_SENSE, "data", (pages) => pages.with(6, hasCache ? 4 : 0)),
    });
    t.on(SYNCHRONIZE_CACHE, "status", never);
    const flushing = t.disk.flush({ timeout: 1000 });
    await (hasCache ? assert.rejects(flushing, { code: "timeout" }) : flushing);
    await t.disk.flush();
    assert.equal(count(t.commands, SYNCHRONIZE_CACHE), 2);
  }
});

Deno.test("any answer to MODE SENSE is parsed", () => {
  fc.assert(
    fc.property(fc.uint8Array({ maxLength: 192 }), fc.constantFrom(4, 8), (data, headerSize) => {
      assert.equal(
        parseMode(data, headerSize)?.isProtected,
        data.length > headerSize / 4 + 1 ? data[headerSize / 4 + 1] > 0x7f : undefined,
      );
    }),
    runs(500),
  );
});

Deno.test("a disk that takes 64 blocks at most gets smaller commands, unless their size was given", async () => {
  for (const commandSize of [undefined, 120 << 10]) {
    await using t = await opened({}, { commandSize });
    for (const opcode of [READ, WRITE]) {
      t.on(opcode, "command", (wrapper) => blocksOf(wrapper) > 64 ? wrapper.with(15, 0xff) : wrapper, Infinity);
    }
    const data = noise(300 * 512);
    if (commandSize) await assert.rejects(t.disk.write(0, data), /illegal request/);
    else {assert.deepEqual([await t.disk.write(0, data).then(() => t.disk.read(0, 300)), t.disk.commandSize], [
        data,
        64 * 512,
      ]);}
  }
});

Deno.test("a last block that can only be reached alone is read and written", async () => {
  await using t = await opened();
  const { blockCount, commandSize } = t.disk;
  const meddle = (wrapper) =>
    blocksOf(wrapper) > 1 && firstOf(wrapper) + blocksOf(wrapper) === blockCount ? wrapper.with(15, 0xff) : wrapper;
  for (const opcode of [READ, WRITE]) t.on(opcode, "command", meddle, Infinity);
  await t.disk.write(blockCount - 4, DATA);
  assert.deepEqual([await t.disk.read(blockCount - 4, 4), t.disk.commandSize], [DATA, commandSize]);
});

Deno.test("a disk that accepts its reset, but recovers only when it is configured again, works at the next call", async () => {
  const virtual = diskDevice();
  await using server = await serveModel(MODELS.CherryUSB, virtual);
  await using device = await attach(server.address, "1-1");
  await using disk = await openDisk(device);
  const [input] = virtual.interfaces[0].endpoints;
  const { read } = input;
  for (const _ of [1, 2]) {
    input.read = never;
    await assert.rejects(disk.read(0, 4, { timeout: 50 }), { code: "timeout" });
    input.read = read;
    assert.deepEqual(await disk.read(0, 4), BLANK);
  }
});

Deno.test("calls that share a signal add one listener to it", async () => {
  await using t = await opened();
  const controller = new AbortController();
  const { signal } = controller;
  let listeners = 0;
  signal.addEventListener = (...given) => (listeners++, EventTarget.prototype.addEventListener.apply(signal, given));
  const reads = Array.from({ length: 1000 }, () => t.disk.read(0, 1, { signal }));
  controller.abort();
  await Promise.allSettled(reads);
  assert.equal(listeners, 1);
});

Deno.test("a card that is changed while it is being measured is measured again", async () => {
  const slots = [new VirtualMedium({ blockCount: 64 })];
  await using t = await attached({ slots });
  t.on(READ_CAPACITY, "status", (status) => (slots[0] = new VirtualMedium({ blockCount: 128 }), status));
  await using disk = await openDisk(t.device);
  assert.equal(disk.blockCount, 128);
});

Deno.test("a write to the block by which the card is known is tried again, and not taken for a new card", async () => {
  await using t = await opened();
  await t.disk.write(5, noise(512, 1));
  t.on(WRITE, "status", wrongTag);
  await t.disk.write(5, noise(512, 2));
  assert.deepEqual(await t.disk.read(5, 1), noise(512, 2));
});
