// The HID and disk drivers, on Linux's gadgets and QEMU's devices.
import assert from "node:assert/strict";
import { createHash } from "node:crypto";
import { attach } from "../../mod.ts";
import { listDisks, openDisk } from "../../src/drivers/disk/mod.ts";
import { openHid } from "../../src/drivers/hid/mod.ts";
import { HID, open, PATIENT } from "../behaviour/host.ts";
import { roundTrips } from "../drivers/disk/urb_chain.ts";
import { noise, text } from "../support/data.ts";
import { cli, scratchFolder } from "../support/processes.ts";
import { testsOnLinux } from "./guest.ts";

const test = testsOnLinux();

const [KEYBOARD, QEMU_DISK, GADGET_DISK] = ["1-2", "2-4", "6-1"];
const LUN = "/sys/kernel/config/usb_gadget/disk/functions/mass_storage.0/lun.0";

test("the HID gadget echoes, in order, before and after a close", async (guest) => {
  await using device = await open(guest, HID);
  for (const round of [0, 100]) {
    await using hid = await openHid(device);
    const reports = Array.from({ length: 20 }, (_, i) => noise(8, round + i));
    await Promise.all(reports.map((report) => hid.sendReport(0, report)));
    const reader = hid.readable.getReader();
    for (const data of reports) assert.deepEqual((await reader.read()).value, { reportId: 0, data });
  }
});

test("the keyboard is described correctly, and answers on endpoint 0", async (guest) => {
  await using device = await open(guest, KEYBOARD);
  await using hid = await openHid(device);
  const [keyboard, ...others] = hid.descriptor.collections;
  assert.deepEqual([keyboard.usagePage, keyboard.usage, keyboard.type, others], [1, 6, 1, []]);
  const fields = ([{ items }]) =>
    items.map((
      i,
    ) => [
      i.reportCount,
      i.reportSize,
      ...i.isConstant ? [] : [i.isArray, i.usageMinimum, i.usageMaximum, i.logicalMaximum],
    ]);
  assert.deepEqual(fields(keyboard.inputReports), [[8, 1, false, 0x700e0, 0x700e7, 1], [1, 8], [
    6,
    8,
    true,
    0x70000,
    0x700ff,
    255,
  ]]);
  assert.deepEqual(fields(keyboard.outputReports), [[5, 1, false, 0x80001, 0x80005, 1], [1, 3]]);
  await hid.sendReport(0, Uint8Array.of(0x02));
  assert.deepEqual(await hid.receiveReport(0), { reportId: 0, data: new Uint8Array(8) });
});

test("the gadget disk reads and writes its file, at a round trip for each command", async (guest) => {
  await using device = await open(guest, GADGET_DISK);
  await using disk = await openDisk(device);
  assert.deepEqual([disk.product, disk.blockSize, disk.blockCount, disk.readOnly], [
    "File-Stor Gadget",
    512,
    8192,
    false,
  ]);
  assert.match(text(await disk.read(7, 1)), /^000512\n000513\n/);
  const image = noise(1 << 20);
  assert.equal(await roundTrips(device, () => disk.write(0, image)), 9);
  await disk.flush();
  assert.equal(
    (await guest.shell("head -c 1048576 /disk.img | md5sum")).slice(0, 32),
    createHash("md5").update(image).digest("hex"),
  );
  assert.equal(await roundTrips(device, async () => assert.deepEqual(await disk.read(0, 2048), image)), 9);
});

test("QEMU's SuperSpeed disk reads and writes, though it drops status reads that come early", async (guest) => {
  await using device = await open(guest, QEMU_DISK);
  await using disk = await openDisk(device);
  assert.deepEqual([disk.vendor, disk.blockSize, disk.blockCount, disk.commandSize], ["QEMU", 512, 1 << 21, 1 << 20]);
  const zeros = new Uint8Array(4 << 20);
  const read = async () => assert.deepEqual(await disk.read(disk.blockCount - 8192, 8192), zeros);
  assert(await roundTrips(device, read) <= 2 * 4 + 1);
  assert.equal(await roundTrips(device, () => disk.write(0, zeros.subarray(0, 120 << 10))), 1);
  await disk.write(0, zeros);
  await disk.flush();
});

for (const busId of [GADGET_DISK, QEMU_DISK]) {
  test(`disk ${busId} works on after commands that are cut off, garbled, or beyond its end`, async (guest) => {
    const log: string[] = [];
    await using device = await attach(guest.address, busId, { ...PATIENT, log: (line) => log.push(line) });
    // With the size given, a refused command is not tried again in smaller ones.
    await using disk = await openDisk(device, { commandSize: 120 << 10 });
    const expected = await disk.read(4096, 240);
    const { submit } = device;
    /** Changes the next command's wrapper. */
    const meddle = (change) =>
      device.submit = (request) => (device.submit = submit).call(device, { ...request, data: change(request.data) });
    for (
      const call of [(options?) => disk.read(4096, 240, options), (options?) => disk.write(4096, expected, options)]
    ) {
      for (const timeout of [1, 5, 20]) {
        await call({ timeout }).catch((error) => assert.equal(error.code, "timeout"));
        assert.deepEqual(await disk.read(4096, 240), expected);
      }
      meddle((wrapper) => wrapper.with(17, 0x7f));
      await assert.rejects(call(), /illegal request: the block is out of range/);
      assert.deepEqual(await disk.read(4096, 240), expected);
      meddle((wrapper) => wrapper.with(7, 0x55));
      await call();
      assert.match(log.splice(0).join(), /again, after this: the status has the wrong tag/);
    }
    meddle((wrapper) => wrapper.with(0, 0));
    assert.deepEqual(await disk.read(4096, 240), expected);
    assert.match(log.join(), /again, after this: .*stall/);
  });
}

test("the command line writes an image to the gadget disk, and reads it back", async ({ address }) => {
  using folder = scratchFolder();
  const image = noise(300_000, 7);
  Deno.writeFileSync(`${folder.path}/image`, image);
  const disk = (options) =>
    cli(`disk ${address} ${GADGET_DISK} --wait ${options}`, { flags: ["--allow-net", "--allow-read"] });
  assert.match(
    (await disk(`--write ${folder.path}/image --yes`)).stderr,
    /Linux File-Stor Gadget \(4.0 MiB[^]*Verified 300,000/,
  );
  assert.deepEqual((await disk("--read - --bytes 300000")).bytes, image);
});

test("the gadget's medium is ejected, protected, and changed for one of 3 TiB", async (guest) => {
  await using device = await open(guest, GADGET_DISK);
  {
    await using disk = await openDisk(device);
    await guest.shell(`echo >${LUN}/file`);
    await assert.rejects(disk.read(0, 1), { code: "not-found", message: /no medium/ });
  }
  await assert.rejects(openDisk(device), { code: "not-found" });
  assert.deepEqual((await listDisks(device)).map(({ removable }) => removable), [true]);
  await guest.shell(`echo 1 >${LUN}/ro; echo /disk.img >${LUN}/file`);
  await using disk = await openDisk(device);
  assert.equal(disk.readOnly, true);

  await guest.shell(
    `echo >${LUN}/file; echo 0 >${LUN}/ro; truncate -s ${3 * 2 ** 40} /large.img; echo /large.img >${LUN}/file`,
  );
  await assert.rejects(disk.read(0, 1), /medium may have changed/);
  await disk.write(2 ** 32 + 7, new Uint8Array(512).fill(0x41));
  assert.deepEqual([disk.blockCount, disk.readOnly], [3 * 2 ** 31, false]);
  assert.equal(await guest.shell(`dd if=/large.img skip=${2 ** 32 + 7} count=1 2>/dev/null`), "A".repeat(512));
});
