import assert from "node:assert/strict";
import { attach } from "../../../mod.ts";
import { listDisks, openDisk } from "../../../src/drivers/disk/mod.ts";
import { parseSense } from "../../../src/drivers/disk/sense.ts";
import { hidDevice, serve, VirtualMedium } from "../../../src/testing/mod.ts";
import { noise } from "../../support/data.ts";
import { runs } from "../../support/property.ts";
import { fc } from "../../support/third_party.ts";
import {
  attached,
  INQUIRY,
  never,
  opened,
  READ,
  READ_CAPACITY,
  REQUEST_SENSE,
  START_UNIT,
  SYNCHRONIZE_CACHE,
  TEST_UNIT_READY,
  WRITE,
} from "./fixture.ts";
import { roundTrips } from "./urb_chain.ts";

for (const blockSize of [512, 4096]) {
  Deno.test(`blocks of ${blockSize} bytes are written and read, up to the last`, async () => {
    await using fixture = await opened({ slots: [new VirtualMedium({ blockSize, blockCount: 1000 })] });
    const { disk, medium } = fixture;
    assert.deepEqual([disk.blockSize, disk.blockCount, disk.readOnly], [blockSize, 1000, false]);
    assert.deepEqual({ ...disk }, {
      lun: 0,
      vendor: "USB/IP",
      product: "Virtual disk",
      revision: "1.00",
      removable: true,
    });
    const data = noise(300 * blockSize);
    await disk.write(700, data);
    assert.deepEqual(medium.read(700, 300), data);
    assert.deepEqual(await disk.read(699, 301), medium.read(699, 301));
    assert.deepEqual(await disk.read(1000, 0), new Uint8Array());
  });
}

Deno.test("a disk beyond 2 TiB gets the commands of 16 bytes, and no block wraps round", async () => {
  await using fixture = await opened({ slots: [new VirtualMedium({ blockCount: 2 ** 40 + 5 })] });
  const { disk, medium, commands } = fixture;
  assert.equal(disk.blockCount, 2 ** 40 + 5);
  for (const block of [2 ** 32 - 1, 2 ** 40 + 3]) {
    await disk.write(block, noise(1024, block % 7));
    assert.deepEqual([medium.read(block, 2), await disk.read(block, 2)], Array(2).fill(noise(1024, block % 7)));
  }
  assert.deepEqual(medium.read(0, 5), new Uint8Array(2560));
  assert.deepEqual([...commands[2]], [0x8a, 0, 0, 0, 1, 0, 0, 0, 0, 3, 0, 0, 0, 2, 0, 0]);
});

Deno.test("8 MiB take a round trip for each command, and no command is larger than Linux's", async () => {
  const data = new Uint8Array(8 << 20);
  for (
    const [device, options, largest, expected] of [
      [{}, {}, 240, 69],
      [{}, { lockstep: true }, 240, 207],
      [{}, { commandSize: (512 << 10) + 100 }, 1024, 16],
      [{ speed: "super" }, {}, 2048, 8],
      [{ speed: "super", attach: { maxTransferSize: 256 << 10 } }, {}, 512, 32],
    ]
  ) {
    await using fixture = await opened(device, options);
    assert.equal(await roundTrips(fixture.device, () => fixture.disk.write(0, data)), expected);
    assert.equal(await roundTrips(fixture.device, () => fixture.disk.read(0, 16384)), expected);
    assert.equal(Math.max(...fixture.commands.map((command) => command[7] << 8 | command[8])), largest);
  }
});

Deno.test("logical units work side by side, in the order of the calls, and never overlap a command", async () => {
  const slots = [new VirtualMedium(), undefined, new VirtualMedium({ blockSize: 4096 })];
  await using fixture = await attached({ slots });
  const { device } = fixture;
  assert.deepEqual((await listDisks(device)).map(({ lun }) => lun), [0, 1, 2]);
  await assert.rejects(openDisk(device, { lun: 1 }), { code: "not-found", message: /\(LUN 1\).*no medium/ });
  await assert.rejects(openDisk(device, { lun: 3 }), { code: "not-found", message: /last logical unit is 2/ });
  const disks = await Promise.all([0, 2].map((lun) => openDisk(device, { lun })));
  await assert.rejects(openDisk(device), { code: "busy" });
  fixture.recoveries();
  const trips = await roundTrips(device, () =>
    Promise.all(disks.map(async (disk, i) => {
      const calls = [
        disk.write(0, noise(128 << 10, 9)),
        disk.write(0, noise(4096, i)),
        disk.read(0, 4096 / disk.blockSize),
      ];
      assert.deepEqual((await Promise.all(calls))[2], noise(4096, i));
    })));
  assert.equal(trips, 8, "Each command waits for the status before it.");
  assert.deepEqual(fixture.recoveries(), []);
  await disks[0].close();
  await (await openDisk(device)).close();
});

Deno.test("write protection is seen at opening, and when it comes later", async () => {
  await using locked = await opened({ slots: [new VirtualMedium({ readOnly: true })] });
  assert.equal(locked.disk.readOnly, true);
  await assert.rejects(locked.disk.write(3, noise(512)), { code: "refused", block: 3, message: /write-protected/ });
  assert.deepEqual(locked.commands, []);

  await using fixture = await opened();
  fixture.medium.readOnly = true;
  await assert.rejects(fixture.disk.write(3, noise(512)), { code: "refused", message: /data protect.*07\/27\/00/ });
});

Deno.test("an error carries the sense in words, and the block that the disk blames", async () => {
  await using fixture = await opened();
  const { disk, medium } = fixture;
  medium.badBlocks.add(777);
  const text = "medium error: unrecovered read error (sense 03/11/00)";
  await assert.rejects(disk.read(0, 1000), {
    name: "DiskError",
    message: `Reading block 777 of disk 1-1 failed: ${text}.`,
    block: 777,
    sense: { key: 3, code: 0x11, qualifier: 0, deferred: false, block: 777, text },
  });
  await assert.rejects(disk.write(700, noise(51200)), { block: 777, message: /^Writing block 777.*write error/ });
  fixture.refuse(READ, [4, 0x44], 6);
  await assert.rejects(disk.read(5, 1), { block: 5, message: /hardware error: internal failure/ });
  assert.equal((await disk.read(778, 1)).length, 512);
});

Deno.test("what passes is tried again: unit attention, an aborted command, a disk that is waking", async () => {
  await using fixture = await opened({ prepare: ({ refuse }) => refuse(TEST_UNIT_READY, [6, 0x28], 3) });
  const { disk, refuse, medium, commands } = fixture;
  await fixture.device.reset();
  await disk.write(0, noise(512));
  for (const [seed, sense] of [[6, 0x29], [0xb, 0x47], [2, 4, 1], [2, 4, 2]].entries()) {
    refuse(WRITE, sense);
    await disk.write(1, noise(512, seed));
    assert.deepEqual(medium.read(1, 1), noise(512, seed));
  }
  assert.equal(commands.filter(([opcode]) => opcode === START_UNIT).length, 1);
  refuse(READ, [6, 0x29], Infinity);
  await assert.rejects(disk.read(0, 1), /unit attention/);
});

Deno.test("an earlier write's failure is never tried away, nor taken for a missing command", async () => {
  await using fixture = await opened();
  fixture.refuse(WRITE, [0xb, 0x0c, 0, 0x71]);
  await assert.rejects(fixture.disk.write(0, noise(512)), /in an earlier command/);
  fixture.refuse(SYNCHRONIZE_CACHE, [5, 0x21, 0, 0x71]);
  await assert.rejects(fixture.disk.flush(), /^DiskError: Flushing disk 1-1 failed.*in an earlier command/);
});

Deno.test("writes that were meant for one medium never reach the next", async () => {
  await using fixture = await opened();
  const { disk, slots } = fixture;
  const next = slots[0] = new VirtualMedium({ blockSize: 4096, blockCount: 10 });
  await Promise.all([
    assert.rejects(disk.write(0, noise(4096)), /medium may have changed/),
    assert.rejects(disk.write(1, noise(4096)), /taken out or changed/),
  ]);
  assert.deepEqual(await disk.read(0, 10), new Uint8Array(40960));
  assert.deepEqual([disk.blockSize, disk.blockCount], [4096, 10]);

  slots[0] = undefined;
  for (const _ of [1, 2]) await assert.rejects(disk.read(0, 1), { code: "not-found" });
  slots[0] = next;
  await disk.write(0, noise(4096));
  assert.deepEqual(next.read(0, 1), noise(4096));
});

Deno.test("a medium whose arrival was reported as a reset, or in a status that was lost, gets no write", async () => {
  for (
    const hideNews of [
      ({ on }) => on(REQUEST_SENSE, "data", (sense) => sense.with(12, 0x29)),
      ({ on }) => on(WRITE, "status", (status) => status.with(12, 2)),
    ]
  ) {
    for (const geometry of [{ blockCount: 10 }, { blockCount: 20, blockSize: 1024 }]) {
      await using fixture = await opened({ slots: [new VirtualMedium({ blockCount: 20 })] });
      const { disk, slots } = fixture;
      const next = slots[0] = new VirtualMedium(geometry);
      hideNews(fixture);
      await Promise.all([0, 1, 2].map((block) => assert.rejects(disk.write(block, noise(512)), { code: "transfer" })));
      assert.deepEqual(await disk.read(0, 3), new Uint8Array(3 * next.blockSize));
      assert.deepEqual([disk.blockSize, disk.blockCount], [next.blockSize, next.blockCount]);
    }
  }
});

Deno.test("a failure whose reason is lost counts as a new medium, and leaves earlier writes to flush", async () => {
  await using fixture = await opened();
  const { disk, slots, commands } = fixture;
  await disk.write(9, noise(512));
  slots[0] = new VirtualMedium();
  const controller = new AbortController();
  fixture.on(REQUEST_SENSE, "data", () => (controller.abort(new Error("stop")), never()));
  await Promise.all([
    assert.rejects(disk.read(0, 1, { signal: controller.signal }), /stop/),
    assert.rejects(disk.write(0, noise(512)), /taken out or changed/),
  ]);
  assert.deepEqual(await disk.read(0, 1), new Uint8Array(512));
  await disk.close();
  assert.equal(commands.at(-1)[0], SYNCHRONIZE_CACHE);
});

Deno.test("after a fault, a removable medium is measured once, and a fixed one is not", async () => {
  for (const [flag, expected] of [[0x80, [READ, READ_CAPACITY, READ, READ, READ]], [0, [READ, READ, READ, READ]]]) {
    await using fixture = await opened({ prepare: ({ on }) => on(INQUIRY, "data", (data) => data.with(1, flag)) });
    fixture.on(READ, "status", (status) => status.with(12, 2));
    const calls = await Promise.allSettled([0, 1, 2].map((block) => fixture.disk.read(block, 1)));
    assert.deepEqual(calls.map(({ status }) => status), ["fulfilled", "fulfilled", "fulfilled"]);
    assert.deepEqual(fixture.commands.map(([opcode]) => opcode), expected);
  }
});

Deno.test("beyond 2 TiB, the block that the disk blames comes from a sense descriptor", async () => {
  await using fixture = await opened({ slots: [new VirtualMedium({ blockCount: 2 ** 33 })] });
  const block = 2 ** 32 + 3;
  fixture.medium.badBlocks.add(block);
  const [header, other] = [[0x72, 3, 0x11, 0, 0, 0, 0, 16], [0x03, 2, 0x80, 7]];
  fixture.on(REQUEST_SENSE, "data", () => Uint8Array.of(...header, ...other, 0, 10, 0x80, 0, 0, 0, 0, 1, 0, 0, 0, 3));
  await assert.rejects(fixture.disk.read(2 ** 32, 8), { block, message: /unrecovered read error/ });
});

Deno.test("close flushes only what is unflushed, and tells of a flush that fails", async () => {
  await using fixture = await attached();
  const flushes = () => fixture.commands.splice(0).filter(([opcode]) => opcode === SYNCHRONIZE_CACHE).length;
  for (
    const [use, expected] of [
      [(disk) => disk.read(0, 1), 0],
      [(disk) => disk.write(0, noise(512)), 1],
      [(disk) => disk.write(0, noise(512)).then(() => disk.flush()), 1],
    ]
  ) {
    const disk = await openDisk(fixture.device);
    await use(disk);
    await disk.close();
    assert.equal(flushes(), expected);
    await assert.rejects(disk.read(0, 1), { code: "closed" });
  }
  const disk = await openDisk(fixture.device);
  await disk.write(0, noise(512));
  fixture.refuse(SYNCHRONIZE_CACHE, [3, 0x0c]);
  await assert.rejects(disk.close(), /Flushing.*write error/);
});

Deno.test("bad input is refused before a command is sent", async () => {
  await using fixture = await opened({ slots: [new VirtualMedium({ blockCount: 10 })] });
  const { disk, device } = fixture;
  for (
    const [call, message] of [
      [() => disk.read(9, 2), /ends with block 9/],
      [() => disk.read(-1, 1), /block must be/],
      [() => disk.read(0.5, 1), /block must be/],
      [() => disk.read(0), /count must be/],
      [() => disk.write(10, noise(512)), /ends with block 9/],
      [() => disk.write(0, noise(513)), /whole blocks of 512/],
      [() => disk.write(0, "text"), /must be a Uint8Array/],
      [() => disk.flush(5000), /options must be an object/],
      [() => disk.flush({ timeout: -1 }), /timeout must be/],
      [() => openDisk(device, { lun: 16 }), /lun must be/],
      [() => openDisk(device, { commandSize: 0 }), /commandSize must be/],
      [() => openDisk(device, { interface: 1 }), /no mass storage interface 1/],
      [() => openDisk("1-1"), /from attach\(\)/],
    ]
  ) await assert.rejects(call(), { code: "invalid", message });
  assert.deepEqual(fixture.commands, []);

  const uas = { ...fixture.virtual, interfaces: [{ ...fixture.virtual.interfaces[0], interfaceProtocol: 0x62 }] };
  await using server = serve([hidDevice(), uas]);
  for (const [busId, message] of [["1-1", /no mass storage interface\./], ["1-2", /not bulk-only/]]) {
    await using other = await attach(server.address, busId);
    await assert.rejects(openDisk(other), message);
  }
});

Deno.test("sense data is read in both formats, and any bytes give words", () => {
  assert.equal(
    parseSense(Uint8Array.of(0x72, 3, 0x11, 4)).text,
    "medium error: unrecovered read error (sense 03/11/04)",
  );
  const bytes = fc.tuple(
    fc.constantFrom(0x70, 0xf0, 0x71, 0x72, 0x73, 0),
    fc.array(fc.oneof(fc.nat(255), fc.constantFrom(0, 0x80)), { maxLength: 95, size: "max" }),
  );
  fc.assert(
    fc.property(bytes, ([format, rest]) => {
      const { text, block = 0 } = parseSense(Uint8Array.of(format, ...rest));
      assert.match(text, /^[\w :,'-]+ \(sense 0[\da-f](\/[\da-f]{2}){2}\)$/);
      assert(block >= 0 && Number.isSafeInteger(block));
    }),
    runs(300),
  );
});
