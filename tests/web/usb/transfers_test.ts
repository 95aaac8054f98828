import assert from "node:assert/strict";
import { USBInTransferResult, USBOutTransferResult } from "../../../src/web/usb/mod.ts";
import { bytesOf, rejectsAs } from "../support.ts";
import { claimed, STALLED, UNANSWERED, VENDOR } from "./fixture.ts";

const ONE = Uint8Array.of(1);

Deno.test("OUT data is copied at the call, and each IN result owns a buffer of its size", async () => {
  await using fixture = await claimed(0);
  const { device } = fixture;
  const source = Uint8Array.of(0, 1, 2, 3, 4);
  const writes = [source.subarray(1, 3), new DataView(source.buffer, 4), source.buffer, new ArrayBuffer(0)]
    .map((data) => device.transferOut(2, data));
  source.fill(9);
  assert.deepEqual(await Promise.all(writes), [2, 1, 5, 0].map((size) => new USBOutTransferResult("ok", size)));
  for (const expected of [[1, 2], [4], [0, 1, 2, 3, 4], []]) {
    const result = await device.transferIn(1, 512);
    assert(result instanceof USBInTransferResult);
    assert.deepEqual([...new Uint8Array(result.data!.buffer)], expected);
  }
});

Deno.test("a control transfer carries its setup and data", async () => {
  await using fixture = await claimed(0);
  const { device, requests } = fixture;
  const setup = { requestType: "class", recipient: "interface", request: 9, value: 0x1234, index: 0x5600 } as const;
  assert.deepEqual(bytesOf((await device.controlTransferIn(setup, 2)).data), [1, 2]);
  assert.equal((await device.controlTransferOut({ ...VENDOR, recipient: "other" }, ONE)).bytesWritten, 1);
  assert.deepEqual(
    requests.map(({ requestType, request, value, index, data }) => [requestType, request, value, index, ...data]),
    [
      [0xa1, 9, 0x1234, 0x5600],
      [0x43, 1, 0, 0, 1],
    ],
  );
});

Deno.test("a control transfer's interface or endpoint must exist and be claimed", async () => {
  await using fixture = await claimed(0);
  const to = (recipient: "interface" | "endpoint", index: number) =>
    fixture.device.controlTransferOut({ ...VENDOR, recipient, index });
  await rejectsAs("NotFoundError", to("interface", 9));
  await rejectsAs("InvalidStateError", to("interface", 1));
  await rejectsAs("NotFoundError", to("endpoint", 0x83));
  assert.equal((await to("endpoint", 0x81)).status, "ok");
});

Deno.test("a stall and babble resolve as a status", async () => {
  await using fixture = await claimed(2);
  const { device } = fixture;
  const results = await Promise.all([
    device.controlTransferIn(STALLED, 1),
    device.controlTransferOut(STALLED),
    device.transferIn(5, 512),
    device.transferOut(5, ONE),
    device.transferIn(6, 512),
  ]);
  assert.deepEqual(results.map(({ status }) => status), ["stall", "stall", "stall", "stall", "babble"]);
});

Deno.test("clearHalt ends a stall", async () => {
  await using fixture = await claimed(0);
  const { device } = fixture;
  await device.controlTransferOut({ requestType: "standard", recipient: "endpoint", request: 3, value: 0, index: 2 });
  assert.equal((await device.transferOut(2, ONE)).status, "stall");
  await device.clearHalt("out", 2);
  assert.equal((await device.transferOut(2, ONE)).status, "ok");
});

Deno.test("an endpoint number outside 1 to 15 is an IndexSizeError", async () => {
  await using fixture = await claimed(0);
  for (const number of [0, 16, 0x81]) await rejectsAs("IndexSizeError", fixture.device.transferIn(number, 512));
});

Deno.test("an endpoint that is absent, unclaimed or in another setting is a NotFoundError", async () => {
  await using fixture = await claimed(0, 1);
  const { device } = fixture;
  for (const number of [2, 5, 9]) await rejectsAs("NotFoundError", device.transferIn(number, 512));
  await rejectsAs("NotFoundError", device.isochronousTransferIn(4, [8]));
  await rejectsAs("NotFoundError", device.clearHalt("in", 5));
});

Deno.test("an endpoint of the wrong type is an InvalidAccessError", async () => {
  await using fixture = await claimed(0, 1);
  const { device } = fixture;
  await device.selectAlternateInterface(1, 1);
  await rejectsAs("InvalidAccessError", device.transferIn(4, 64));
  await rejectsAs("InvalidAccessError", device.transferOut(4, ONE));
  await rejectsAs("InvalidAccessError", device.isochronousTransferIn(1, [8]));
  await rejectsAs("InvalidAccessError", device.isochronousTransferOut(2, ONE, [1]));
});

Deno.test("isochronous packets lie at the offsets that were asked for, and must add up", async () => {
  await using fixture = await claimed(1);
  const { device, played } = fixture;
  await device.selectAlternateInterface(1, 1);
  const { data, packets } = await device.isochronousTransferIn(4, [3, 2]);
  assert.deepEqual(bytesOf(data), [3, 3, 0, 2, 0]);
  assert.deepEqual(packets.map(({ data }) => [data!.byteOffset, bytesOf(data)]), [[0, [3, 3]], [3, [2]]]);
  const sent = await device.isochronousTransferOut(4, Uint8Array.of(1, 2, 3), [1, 2]);
  assert.deepEqual(sent.packets.map(({ status, bytesWritten }) => [status, bytesWritten]), [["ok", 1], ["ok", 2]]);
  assert.deepEqual(played, [ONE, Uint8Array.of(2, 3)]);
  await rejectsAs("DataError", device.isochronousTransferOut(4, ONE, [1, 2]));
});

Deno.test("an argument of the wrong type rejects with a TypeError", async () => {
  await using fixture = await claimed(0);
  const { device } = fixture;
  await assert.rejects(device.transferOut(2, [1] as never), TypeError);
  await assert.rejects(device.clearHalt("up" as never, 1), TypeError);
  for (const fault of [{ requestType: "x" }, { recipient: "x" }, { value: undefined }]) {
    await assert.rejects(device.controlTransferIn({ ...VENDOR, ...fault } as never, 1), TypeError);
  }
});

Deno.test("a timeout or a signal ends a transfer, and leaves no read behind", async () => {
  await using fixture = await claimed(0);
  const { device } = fixture;
  await rejectsAs("TimeoutError", device.transferIn(1, 512, { timeout: 1 }));
  await rejectsAs("TimeoutError", device.controlTransferIn(UNANSWERED, 1, { timeout: 1 }));
  const controller = new AbortController();
  const reading = device.transferIn(1, 512, { signal: controller.signal });
  await device.controlTransferOut(VENDOR);
  controller.abort(new Error("enough"));
  await assert.rejects(reading, /enough/);
  await device.transferOut(2, ONE);
  assert.deepEqual(bytesOf((await device.transferIn(1, 512)).data), [1]);
});

Deno.test("an unplug fails a pending transfer with a NetworkError, as Linux's errno says no more", async () => {
  await using fixture = await claimed(0);
  const failing = rejectsAs("NetworkError", fixture.device.transferIn(1, 512));
  await fixture.device.controlTransferOut(VENDOR);
  await Promise.all([failing, fixture.server.unplug("1-1")]);
});

Deno.test("a detached buffer has no bytes, whatever views it", async () => {
  await using fixture = await claimed(0, 1);
  const { device } = fixture;
  await device.selectAlternateInterface(1, 1);
  const buffer = new ArrayBuffer(8);
  const sources = [buffer, new Uint16Array(buffer, 2), new DataView(buffer, 1)];
  buffer.transfer();
  for (const data of sources) {
    assert.deepEqual(await device.transferOut(2, data), new USBOutTransferResult("ok", 0));
    assert.deepEqual(await device.controlTransferOut(VENDOR, data), new USBOutTransferResult("ok", 0));
    await rejectsAs("DataError", device.isochronousTransferOut(4, data, [8]));
  }
});

Deno.test("a transfer or a packet list beyond its limit is a DataError, on an endpoint of any type", async () => {
  await using fixture = await claimed(0, 1);
  const { device } = fixture;
  await device.selectAlternateInterface(1, 1);
  const limit = 32 << 20;
  const tooMuch = new ArrayBuffer(limit + 1);
  for (const number of [1, 4]) await rejectsAs("DataError", device.transferIn(number, limit + 1));
  for (const number of [2, 4]) await rejectsAs("DataError", device.transferOut(number, tooMuch));
  for (const data of [tooMuch, new ArrayBuffer(65536)]) {
    await rejectsAs("DataError", device.controlTransferOut(VENDOR, data));
  }
  for (const packets of [[0xffffffff, 1], [-1, 1], [limit, 1], [1 << 20, 1], Array(1025).fill(0)]) {
    await rejectsAs("DataError", device.isochronousTransferIn(4, packets));
    await rejectsAs("DataError", device.isochronousTransferOut(4, new ArrayBuffer(0), packets));
  }
  assert.equal((await device.isochronousTransferIn(4, Array(1024).fill(2))).packets.length, 1024);
  assert.equal((await device.controlTransferOut(VENDOR, new ArrayBuffer(65535))).bytesWritten, 65535);
  await device.transferOut(2, ONE);
  assert.deepEqual(bytesOf((await device.transferIn(1, limit)).data), [1]);
});
