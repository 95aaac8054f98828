// What only the Linux host has: other people's devices, and the vudc port.
import assert from "node:assert/strict";
import { Anchor, attach, listDevices } from "../../mod.ts";
import { readStrings } from "../../src/device/read_strings.ts";
import { open, PATIENT } from "../behaviour/host.ts";
import { bytes, failedAs, fence, noise, queueReads, statuses } from "../support/data.ts";
import { cli, run } from "../support/processes.ts";
import { countRoundTrips } from "../support/round_trips.ts";
import { listsAsUsbipDoes } from "../support/usbip_tool.ts";
import { until } from "../support/waiting.ts";
import { testsOnLinux } from "./guest.ts";

const test = testsOnLinux();

const DEVICES = {
  "1-1": [0x46f4, 0x0002, "full"],
  "1-2": [0x0627, 0x0001, "high"],
  "1-3": [0x0403, 0x6001, "full"],
  "2-4": [0x46f4, 0x0001, "super"],
  "3-1": [0x1209, 0x0001, "high"],
  "4-1": [0x1209, 0x0002, "high"],
  "5-1": [0x1209, 0x0003, "high"],
  "6-1": [0x1209, 0x0004, "high"],
  "7-1": [0x1209, 0x0005, "high"],
  "8-1": [0x0fe6, 0x811e, "high"],
};

test("every device lists and attaches", async (guest) => {
  const listed = await listDevices(guest.address);
  assert.deepEqual(Object.fromEntries(listed.map((d) => [d.busId, [d.vendorId, d.productId, d.speed]])), DEVICES);
  for (const { busId, productId } of listed) {
    await using device = await open(guest, busId);
    assert.deepEqual([device.descriptor.productId, device.configuration?.value], [productId, 1]);
    assert(await device.getString(device.descriptor.productIndex));
  }
});

test("list -r prints what usbip does", async ({ address, ports }) => {
  await until(async () => (await listDevices(address)).length === Object.keys(DEVICES).length, "the resets");
  assert.match(await listsAsUsbipDoes(ports[0]), /0 - Mass Storage/);
});

test("a SuperSpeed endpoint has its companion", async (guest) => {
  await using device = await open(guest, "2-4");
  assert.deepEqual(device.endpoints.map((e) => [e.maxPacketSize, e.companion?.maxBurst]), [[1024, 15], [1024, 15]]);
});

test("isochronous OUT completes, packet by packet", async (guest) => {
  await using device = await open(guest, "1-1");
  const request = { endpoint: 0x01, packets: Array(8).fill(192), data: noise(8 * 192) };
  assert.throws(() => device.submit(request), { code: "invalid" });
  await device.setInterface(1, 1);
  const { status, packets } = await device.submit(request).done;
  assert.deepEqual([status, packets!.length], ["ok", 8]);
  // An emulated controller on a busy machine may miss a frame, which Linux reports as EXDEV.
  for (const { errno, actualLength } of packets!) assert.deepEqual([errno, actualLength], errno ? [-18, 0] : [0, 192]);
  await fence(device);
});

test("idle interrupt reads are killed on a real controller driver", async (guest) => {
  await using device = await open(guest, "1-2");
  const anchor = new Anchor();
  const urbs = queueReads(anchor, device, 4, { length: 8 });
  await fence(device);
  await anchor.kill();
  assert.deepEqual(await statuses(urbs), Array(4).fill("killed"));
});

test("the vudc port lists, echoes, kills and attaches again", async ({ vudcAddress }) => {
  assert.deepEqual((await listDevices(vudcAddress)).map(({ busId }) => busId), ["usbip-vudc.0"]);
  for (const word of ["first", "second"]) {
    await using device = await attach(vudcAddress, "usbip-vudc.0", PATIENT);
    const anchor = new Anchor();
    const urbs = queueReads(anchor, device, 64);
    await fence(device);
    await anchor.kill();
    assert.deepEqual(await statuses(urbs), Array(64).fill("killed"));
    await device.write(0x01, bytes(word));
    assert.deepEqual(await device.read(0x81, 512), bytes(word));
  }
});

test("the disk example reads the whole image", async ({ address }) => {
  const read = (...range: string[]) =>
    run(Deno.execPath(), ["run", "--allow-net", "examples/read_sectors.ts", address, "6-1", ...range]);
  const image = Array.from({ length: 600_000 }, (_, i) => `${String(i).padStart(6, "0")}\n`).join("").slice(0, 4 << 20);
  const { stdout, stderr } = await read("0", "8192");
  assert.equal(stderr, "8192 sectors of 512 bytes\n");
  assert(stdout === image, "The sectors differ from the image.");
  assert.match((await read("8192", "1")).stderr, /could not read 1 sectors from 8192/);
});

test("the demo kills reads on an idle device, and lets them finish on one that flows", async ({ address }) => {
  assert.match((await cli(`demo ${address} 4-1`)).stdout, /ended as 64 killed, with 0 bytes/);
  assert.match((await cli(`demo ${address} 3-1`)).stdout, /ended as 64 ok, with 32,?768 bytes/);
});

test("10 s of sound stream to the audio device, at its pace", async (guest) => {
  await using device = await open(guest, "1-1");
  await device.setInterface(1, 1);
  // 48 kHz in stereo: 192 bytes in each millisecond.
  const second = noise(192_000);
  const failures: number[] = [];
  const start = performance.now();
  await ReadableStream.from(Array(10).fill(second))
    .pipeTo(device.writable(0x01, { onPacketError: ({ errno }) => failures.push(errno) }));
  assert(performance.now() - start > 9900, "The device took its packets faster than it can.");
  // An emulated controller on a busy machine may miss a frame.
  assert(failures.length < 100 && failures.every((errno) => errno === -18), `Packets failed: ${failures}`);

  const writer = device.writable(0x01).getWriter();
  await writer.write(second);
  await writer.abort();
  await fence(device);
});

test("attach takes four round trips, and the strings two more", async (guest) => {
  await until(async () => (await listDevices(guest.address)).some(({ busId }) => busId === "5-1"), "5-1");
  await using link = countRoundTrips(guest.address);
  await using device = await attach(link.server, "5-1", PATIENT);
  assert.deepEqual([link.count, device.endpoints.length], [4, 3]);
  const strings = await readStrings(device, PATIENT.timeout);
  assert.deepEqual([link.count, strings.get(device.descriptor.serialNumberIndex)], [6, "SN-serial"]);
});

test("a string that the device refuses is left out, and does not hold up the others", async (guest) => {
  await using device = await open(guest, "4-1");
  const { productIndex } = device.descriptor;
  assert.deepEqual(await device.getStrings([200, productIndex], PATIENT), new Map([[productIndex, "loopback"]]));
});

test("vudc hands a reset to its gadget, which stalls it, and reset() succeeds all the same", async (guest) => {
  await using device = await attach(guest.vudcAddress, "usbip-vudc.0", PATIENT);
  await assert.rejects(device.controlOut({ requestType: 0x23, request: 3, value: 4, index: 0 }), failedAs("stall"));
  await device.reset(PATIENT);
  await device.write(0x01, bytes("after"));
  assert.deepEqual(await device.read(0x81, 512), bytes("after"));
});

test("the advice for a device that is not bound works when it is followed", async (guest) => {
  await until(async () => (await listDevices(guest.address)).some(({ busId }) => busId === "8-1"), "8-1");
  await guest.shell("usbip unbind -b 8-1");
  const { message } = await open(guest, "8-1").catch((error) => error);
  await guest.shell(/Run "(.*)" there/.exec(message)![1]);
  await using device = await open(guest, "8-1");
  assert.equal(device.configuration?.value, 1);
});
