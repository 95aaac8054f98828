// What goes wrong in the bulk-only transport, and what real disks get wrong.
import assert from "node:assert/strict";
import { listDisks, openDisk } from "../../../src/drivers/disk/mod.ts";
import { Stall, VirtualMedium } from "../../../src/testing/mod.ts";
import { noise } from "../../support/data.ts";
import { runs } from "../../support/property.ts";
import { fc } from "../../support/third_party.ts";
import {
  attached,
  INQUIRY,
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
import { roundTrips } from "./urb_chain.ts";

const RESET_RECOVERY = ["reset", "clear in", "clear out"];
const DATA = noise(2048);
const stall = () => Promise.reject(new Stall());

async function works({ disk, medium }, seed = 5) {
  await disk.write(20, noise(1024, seed));
  assert.deepEqual([medium.read(20, 2), await disk.read(20, 2)], Array(2).fill(noise(1024, seed)));
}

function call({ disk }, opcode, options?) {
  return opcode === READ ? disk.read(8, 4, options) : disk.write(8, DATA, options);
}

const FAULTS = [
  ["a stalled command", [READ, WRITE], "command", stall, /command failed \(stall/, RESET_RECOVERY],
  ["a garbled command", [READ, WRITE], "command", (bytes) => bytes.with(0, 0), /command failed/, RESET_RECOVERY],
  ["a wrong tag", [READ, WRITE], "status", (bytes) => bytes.with(7, 0x55), /wrong tag/, RESET_RECOVERY],
  ["a wrong signature", [READ, WRITE], "status", (bytes) => bytes.with(0, 0), /wrong signature/, RESET_RECOVERY],
  ["a short status", [READ, WRITE], "status", (bytes) => bytes.subarray(0, 12), /12 bytes, not 13/, RESET_RECOVERY],
  ["a phase error", [READ, WRITE], "status", (bytes) => bytes.with(12, 2), /phase error/, RESET_RECOVERY],
  ["a disk that wants more data", [READ, WRITE], "command", (bytes) => bytes.with(23, 5), /phase error/],
  ["an unknown status", [READ, WRITE], "status", (bytes) => bytes.with(12, 3), /unknown status/, RESET_RECOVERY],
  ["a status that stalls twice", [READ, WRITE], "status", () => [new Stall(), new Stall()], /status failed \(stall/, [
    "clear in",
    ...RESET_RECOVERY,
  ]],
  ["babble", [READ], "data", () => noise(2049), /data failed \(babble/, RESET_RECOVERY],
  ["short data", [READ], "data", (bytes) => bytes.subarray(0, 1000), /only 1000 of 2048/, []],
  ["data cut off by a stall", [READ], "data", () => [new Stall()], /only 0 of 2048/, ["clear in"]],
  ["a stall of data and status", [READ], "data", () => [new Stall(), new Stall()], /only 0 of/, [
    "clear in",
    "clear in",
  ]],
  ["skipped data", [READ], "data", () => [], /only 0 of 2048/, []],
  ["a residue", [READ, WRITE], "status", (bytes) => withWord(bytes, 8, 512), /only 1536 of 2048/, []],
  ["a residue beyond the data", [READ, WRITE], "status", (bytes) => withWord(bytes, 8, -1), /only 0 of 2048/, []],
  ["a failure with no sense", [READ, WRITE], "status", (bytes) => bytes.with(12, 1), /gives no reason/, []],
];

for (const [name, opcodes, phase, meddle, message, recovery] of FAULTS) {
  Deno.test(`${name} ${recovery?.includes("reset") === false ? "fails the call" : "is tried again, and fails the call if it persists"}, and the next call works`, async () => {
    for (const lockstep of [false, true]) {
      await using fixture = await opened({}, { lockstep });
      for (const opcode of opcodes) {
        const isRetried = recovery?.includes("reset") ?? true;
        const fails = () =>
          assert.rejects(call(fixture, opcode), { name: "DiskError", code: "transfer", block: 8, message });
        if (isRetried) {
          await using persistent = await opened({}, { lockstep });
          persistent.on(opcode, phase, meddle, 6);
          await assert.rejects(call(persistent, opcode), { name: "DiskError", code: "transfer", block: 8, message });
          await works(persistent);
        }
        fixture.on(opcode, phase, meddle);
        await (isRetried ? call(fixture, opcode) : fails());
        const seen = fixture.recoveries();
        assert.deepEqual(recovery ? seen : seen.slice(-3), recovery ?? RESET_RECOVERY);
        await works(fixture, opcode);
        assert.deepEqual(fixture.recoveries(), []);
      }
    }
  });
}

Deno.test("a write whose data is stalled has its halt cleared and its status read, and is not done", async () => {
  await using fixture = await opened();
  const [, output] = fixture.virtual.interfaces[0].endpoints;
  const { write } = output;
  output.write = async (data, signal) => {
    await write(data, signal);
    if (data.length === DATA.length) throw new Stall();
  };
  await assert.rejects(call(fixture, WRITE), /only 0 of 2048/);
  fixture.medium.badBlocks.add(9);
  await assert.rejects(call(fixture, WRITE), { block: 9, message: /write error/ });
  assert.deepEqual(fixture.recoveries(), ["clear out", "clear out"]);
  await works(fixture);
});

for (const phase of ["command", "data", "status"]) {
  Deno.test(`a timeout or a signal in the ${phase} phase kills the command and resets the disk`, async () => {
    await using fixture = await opened();
    for (const opcode of [READ, WRITE]) {
      const controller = new AbortController();
      fixture.on(opcode, phase, () => (controller.abort("stop"), never()));
      await assert.rejects(call(fixture, opcode, { signal: controller.signal }), (reason) => reason === "stop");
      assert.deepEqual(fixture.recoveries(), RESET_RECOVERY);
      await works(fixture, opcode);
    }
    fixture.on(WRITE, phase, never);
    await assert.rejects(call(fixture, WRITE, { timeout: 20 }), { code: "timeout", block: 8 });
    assert.deepEqual(fixture.recoveries(), RESET_RECOVERY);
    assert.deepEqual(await fixture.disk.read(20, 2), noise(1024, WRITE));
  });
}

Deno.test("a call that waits its turn can be given up, and close ends those that are left", async () => {
  await using fixture = await opened();
  const { disk } = fixture;
  const begun = Promise.withResolvers();
  fixture.on(READ, "data", () => (begun.resolve(), never()));
  const stuck = [disk.read(0, 1), disk.write(0, DATA)].map((call) => assert.rejects(call, { code: "closed" }));
  await begun.promise;
  await assert.rejects(disk.read(0, 1, { timeout: 1 }), { code: "timeout" });
  assert.deepEqual(fixture.recoveries(), []);
  await disk.close();
  await Promise.all(stuck);
  assert.deepEqual(fixture.commands.map(([opcode]) => opcode), [READ]);
  await works({ ...fixture, disk: await openDisk(fixture.device) });
});

Deno.test("an unplug fails the call as closed, and close stays quiet", async () => {
  await using fixture = await opened();
  await works(fixture);
  fixture.on(WRITE, "status", () => (fixture.server.unplug("1-1"), never()));
  await assert.rejects(call(fixture, WRITE), { name: "DiskError" });
  await fixture.device.closed;
  await assert.rejects(call(fixture, READ), { code: "closed" });
  await fixture.disk.close();
});

Deno.test("the port is reset if the disk refuses its own reset, or that did no good", async () => {
  await using fixture = await opened();
  const escalated = ["reset", "port reset", "clear in", "clear out"];
  fixture.on(undefined, "status", (bytes) => bytes.with(12, 2), 2);
  await call(fixture, READ);
  assert.deepEqual(fixture.recoveries().slice(0, 7), [...RESET_RECOVERY, ...escalated]);
  await works(fixture);
  fixture.recoveries();
  fixture.virtual.control = stall;
  fixture.on(READ, "status", (bytes) => bytes.with(12, 2));
  await call(fixture, READ);
  assert.deepEqual(fixture.recoveries().slice(0, 4), escalated);
  await works(fixture);
});

Deno.test("the port is reset after two timeouts in a row, and not after two signals", async () => {
  await using fixture = await opened();
  for (const _ of [1, 2]) {
    const controller = new AbortController();
    fixture.on(undefined, "command", () => (controller.abort("stop"), never()));
    await assert.rejects(call(fixture, READ, { signal: controller.signal }), (reason) => reason === "stop");
    assert.deepEqual(fixture.recoveries(), RESET_RECOVERY);
  }
  fixture.on(undefined, "command", never, Infinity);
  for (const expected of [false, true]) {
    await assert.rejects(call(fixture, READ, { timeout: 20 }), { code: "timeout" });
    assert.equal(fixture.recoveries().includes("port reset"), expected);
  }
});

Deno.test("a unit that is counted and stalls its commands is passed over, at no cost to the others", async () => {
  await using fixture = await opened({ slots: [new VirtualMedium(), undefined] });
  fixture.on(INQUIRY, "command", (bytes) => bytes[13] === 1 ? stall() : bytes, Infinity);
  assert.deepEqual((await listDisks(fixture.device)).map(({ lun }) => lun), [0]);
  assert.deepEqual(fixture.recoveries(), RESET_RECOVERY);
  assert.equal(await roundTrips(fixture.device, () => fixture.disk.read(0, 1)), 1);
});

Deno.test("a recovery that hangs is left to the next call", async () => {
  await using fixture = await opened();
  const { control } = fixture.virtual;
  fixture.virtual.control = never;
  fixture.on(READ, "command", never);
  await assert.rejects(call(fixture, READ, { timeout: 20 }), { code: "timeout" });
  fixture.virtual.control = control;
  await works(fixture);
  assert.deepEqual(fixture.recoveries(), ["reset", ...RESET_RECOVERY]);
});

const FORGIVEN = {
  "stalls before each status": ({ on }) => on(undefined, "status", (bytes) => [new Stall(), bytes], Infinity),
  "sends an empty packet before each status": ({ on }) =>
    on(undefined, "status", (bytes) => [new Uint8Array(), bytes], Infinity),
  "has its own signature": ({ on }) => on(undefined, "status", (bytes) => bytes.with(3, 0x55), Infinity),
  "has false residues": ({ on }) => on(undefined, "status", (bytes) => withWord(bytes, 8, 31), Infinity),
  "stalls GET MAX LUN": ({ virtual }) => virtual.control = stall,
  "counts 256 logical units": ({ virtual }) => virtual.control = () => Uint8Array.of(255),
  "says that its blocks have 0 bytes": ({ on }) => on(READ_CAPACITY, "data", (bytes) => withWord(bytes, 4, 0)),
  "cuts INQUIRY short": ({ on }) => on(INQUIRY, "data", (bytes) => bytes.subarray(0, 5)),
  "has no TEST UNIT READY": ({ refuse }) => refuse(TEST_UNIT_READY, [5, 0x20], Infinity),
  "has no MODE SENSE": ({ refuse }) => refuse(MODE_SENSE, [5, 0x20]),
  "chokes on MODE SENSE": ({ on }) => on(MODE_SENSE, "status", (bytes) => bytes.with(12, 2)),
  "skips the data of MODE SENSE": ({ on }) => on(MODE_SENSE, "data", () => []),
  "has no SYNCHRONIZE CACHE": ({ refuse }) => refuse(SYNCHRONIZE_CACHE, [5, 0x20]),
  "was left in the middle of a command": ({ on }) => on(INQUIRY, "status", (bytes) => bytes.with(7, 9)),
  "reports an error that it has recovered from": ({ on }) =>
    on(WRITE, "status", (bytes) => (on(REQUEST_SENSE, "data", (sense) => sense.with(2, 1)), bytes.with(12, 1))),
};

for (const [name, prepare] of Object.entries(FORGIVEN)) {
  Deno.test(`a disk works that ${name}`, async () => {
    await using fixture = await opened({ prepare });
    await works(fixture);
    await fixture.disk.flush();
    assert.deepEqual([fixture.disk.blockSize, fixture.disk.readOnly], [512, false]);
  });
}

Deno.test("on a disk with false residues, a short write is still found out", async () => {
  await using fixture = await opened({ prepare: FORGIVEN["has false residues"] });
  fixture.on(WRITE, "data", (bytes) => bytes.fill(0, 1024));
  await assert.rejects(call(fixture, WRITE), /only \d+ of 2048/);
});

Deno.test("a disk that stalls a read which comes before its command is driven in lockstep", async () => {
  await using fixture = await attached();
  const [input, output] = fixture.virtual.interfaces[0].endpoints;
  const { read } = input, { write } = output;
  let isIdle = true;
  output.write = (data, signal) => new Promise(setImmediate).then(() => (isIdle = false, write(data, signal)));
  input.read = async (length, signal) => {
    if (isIdle) throw new Stall();
    const data = await read(length, signal);
    isIdle = data.length === 13;
    return data;
  };
  const { control } = fixture.virtual;
  fixture.virtual.control = (request, signal) => (isIdle = true, control(request, signal));
  const disk = await openDisk(fixture.device);
  await works({ ...fixture, disk });
  assert.equal(await roundTrips(fixture.device, () => disk.read(0, 1)), 3);
});

Deno.test("a disk that drops a status read which was queued behind the data is asked again, and late for a while", async () => {
  await using fixture = await opened();
  const [input] = fixture.virtual.interfaces[0].endpoints;
  const { read } = input;
  fixture.medium.write(8, DATA);
  for (const lateReads of [16, 256]) {
    input.read = (length, signal) => length === 13 ? (input.read = read, never()) : read(length, signal);
    assert.deepEqual(await call(fixture, READ), DATA);
    assert.deepEqual(fixture.recoveries(), []);
    for (let i = 1; i < lateReads; i++) await fixture.disk.read(0, 1);
    for (const trips of [2, 1]) assert.equal(await roundTrips(fixture.device, () => fixture.disk.read(0, 1)), trips);
  }
});

Deno.test("an ATAPI disk gets commands of 12 bytes, in the alternate setting that is bulk-only", async () => {
  await using fixture = await opened({
    prepare({ virtual: { interfaces } }) {
      Object.assign(interfaces[0], { interfaceSubclass: 2, alternate: 1 });
      interfaces.unshift({ interfaceClass: 8, interfaceProtocol: 0x62, endpoints: [] });
    },
  });
  await works(fixture);
  assert.deepEqual(fixture.commands.map(({ length }) => length), [12, 12]);
});

Deno.test("whatever a status says, a write is done only if it says so in full", async () => {
  await using fixture = await opened();
  const changes = fc.array(fc.tuple(fc.nat(12), fc.constantFrom(0, 1, 2, 0x53, 0xff)), { maxLength: 2 });
  await fc.assert(
    fc.asyncProperty(changes, async (changes) => {
      let isIntact;
      fixture.commands.length = 0;
      fixture.on(WRITE, "status", (bytes) => {
        const changed = Object.assign(bytes.slice(), Object.fromEntries(changes));
        isIntact = changed.join() === bytes.join();
        return changed;
      });
      const outcome = await call(fixture, WRITE).catch((error) => error.name);
      const writes = fixture.commands.splice(0).filter(([opcode]) => opcode === WRITE).length;
      assert(isIntact ? outcome === undefined && writes === 1 : outcome === "DiskError" || writes > 1);
      await works(fixture);
    }),
    runs(60),
  );
});

Deno.test("whatever a disk says of itself, it opens with a usable size or fails with a DiskError", async () => {
  const answers = fc.tuple(fc.constantFrom(INQUIRY, READ_CAPACITY, MODE_SENSE), fc.uint8Array({ maxLength: 10 }));
  await fc.assert(
    fc.asyncProperty(answers, async ([opcode, answer]) => {
      await using fixture = await attached({ prepare: ({ on }) => on(opcode, "data", () => answer) });
      const disk = await openDisk(fixture.device).catch((error) => assert.equal(error.name, "DiskError"));
      if (disk) assert(disk.blockSize % 256 === 0 && disk.blockSize > 0 && disk.blockCount > 0);
    }),
    runs(30),
  );
});
