import assert from "node:assert/strict";
import { listDevices } from "../../../mod.ts";
import { hidDevice, loopbackDevice, serve, Stall } from "../../../src/testing/mod.ts";
import { createHID, HIDConnectionEvent, HIDInputReportEvent } from "../../../src/web/hid/mod.ts";
import { until } from "../../support/waiting.ts";
import { bytesOf, nextEvent, rejectsAs, untilFree } from "../support.ts";
import { composite, found, nextReport, numbered, reportDescriptor } from "./fixture.ts";

const THREE = Uint8Array.of(7, 8, 9);
const pair = () => composite(hidDevice(), numbered());

Deno.test("an interface is described before it is open, and other devices are left out", async () => {
  await using server = serve([loopbackDevice(), numbered()]);
  await using hid = createHID(server.address);
  const [{ vendorId, productId, productName, opened, collections }, ...others] = await hid.getDevices();
  assert.deepEqual([vendorId, productId, productName, opened, others], [0x1209, 5, "hid", false, []]);
  const item = { reportSize: 8, reportCount: 3, logicalMaximum: 255, usages: [0xffa0_0001] };
  const reports = [1, 2].map((reportId) => ({ reportId, items: [item] }));
  assert.partialDeepStrictEqual(collections, [{ usagePage: 0xffa0, usage: 2, inputReports: reports }]);
  await untilFree(server.address, 2);
});

Deno.test("an interface that gives no report descriptor does not hide the others", async () => {
  const mute = { ...hidDevice(), control: () => Promise.reject(new Stall()) };
  await using fixture = await found(composite(mute, numbered()));
  assert.deepEqual(fixture.devices.map(({ collections }) => collections[0].usage), [2]);
});

Deno.test("a request gives every interface of the first device that matches, with the matches in front", async () => {
  await using server = serve([hidDevice({ productId: 9, serialNumber: "lone" }), pair()]);
  await using hid = createHID(server.address, { busyTimeout: 0 });
  const pick = async (filter: object, exclusionFilters?: object[]) => {
    await untilFree(server.address, 2);
    const devices = await hid.requestDevice({ filters: [filter], exclusionFilters });
    return devices.map(({ productId, collections }) => [productId, collections[0].usagePage]);
  };
  assert.deepEqual(await pick({ usagePage: 0xff00 }), [[9, 0xff00]]);
  assert.deepEqual(await pick({ vendorId: 0x1209, productId: 5 }), [[5, 0xff00], [5, 0xffa0]]);
  assert.deepEqual(await pick({ usagePage: 0xffa0, usage: 2 }), [[5, 0xffa0], [5, 0xff00]]);
  assert.deepEqual(await pick({ vendorId: 0x1209 }, [{ usagePage: 0xff00 }]), [[5, 0xffa0], [5, 0xff00]]);
  assert.deepEqual(await pick({ serialNumber: "lone" }), [[9, 0xff00]]);
  assert.deepEqual(await pick({ usagePage: 0xffa0, usage: 1 }), []);
});

Deno.test("an empty or incomplete filter is a TypeError", async () => {
  await using hid = createHID("localhost");
  for (const filter of [{}, { productId: 1 }, { vendorId: 1, usage: 1 }]) {
    await assert.rejects(hid.requestDevice({ filters: [filter] }), TypeError);
    await assert.rejects(hid.requestDevice({ filters: [], exclusionFilters: [filter] }), TypeError);
  }
  await assert.rejects(hid.requestDevice({ filters: [], exclusionFilters: [] }), TypeError);
  await assert.rejects(hid.requestDevice(), TypeError);
});

Deno.test("an input report is an event with its id apart, and a buffer of its own", async () => {
  await using fixture = await found(numbered());
  const { device } = fixture;
  await device.open();
  const arriving = new Promise<HIDInputReportEvent>((resolve) => device.oninputreport = resolve);
  const source = Uint8Array.of(0, ...THREE);
  const sending = device.sendReport(2, new DataView(source.buffer, 1));
  source.fill(0);
  const [event] = await Promise.all([arriving, sending]);
  assert(event instanceof HIDInputReportEvent);
  assert.deepEqual([event.device === device, event.reportId, new Uint8Array(event.data.buffer)], [true, 2, THREE]);
});

Deno.test("a driver that awaits one report at a time misses none of a burst", async () => {
  const burst = Array.from({ length: 20 }, (_, i) => Uint8Array.of(i));
  await using fixture = await found(hidDevice({ reportDescriptor: reportDescriptor(1, 1), respond: () => burst }));
  const { device } = fixture;
  await device.open();
  const sending = device.sendReport(0, Uint8Array.of(0));
  for (const [i] of burst) {
    for (let hop = 0; hop < 30; hop++) await null;
    assert.deepEqual(await nextReport(device), [0, i]);
  }
  await sending;
});

Deno.test("reports come again after more failed reads than the driver puts up with", async () => {
  const virtual = hidDevice();
  const [input] = virtual.interfaces[0].endpoints;
  let failures = 9;
  const { read } = input;
  input.read = (length, signal) => failures-- > 0 ? Promise.reject(new Stall()) : read!(length, signal);
  await using fixture = await found(virtual);
  const { device } = fixture;
  await device.open();
  assert.deepEqual((await Promise.all([nextReport(device), device.sendReport(0, THREE)]))[0], [0, ...THREE]);
});

Deno.test("a feature report comes back with its id first, if the interface uses ids", async () => {
  for (const id of [0, 2]) {
    await using fixture = await found(hidDevice({ reportDescriptor: reportDescriptor(1, 3, [id]) }));
    const { device } = fixture;
    await device.open();
    await rejectsAs("NetworkError", device.receiveFeatureReport(id));
    await device.sendFeatureReport(id, THREE.buffer);
    const view = await device.receiveFeatureReport(id);
    assert.deepEqual([bytesOf(view), view.buffer.byteLength], id ? [[2, ...THREE], 4] : [[...THREE], 3]);
  }
});

Deno.test("a wrong id or no buffer is a TypeError, and a report that is too long a NetworkError", async () => {
  await using fixture = await found(pair());
  const [plain, withIds] = fixture.devices;
  await Promise.all([plain.open(), withIds.open()]);
  for (const [device, id] of [[plain, 1], [withIds, 0], [withIds, 256], [withIds, -1], [plain, NaN]] as const) {
    await assert.rejects(device.sendReport(id, THREE), TypeError);
    await assert.rejects(device.sendFeatureReport(id, THREE), TypeError);
    await assert.rejects(device.receiveFeatureReport(id), TypeError);
  }
  await assert.rejects(plain.sendReport(0, [1] as never), TypeError);
  await assert.rejects(withIds.sendReport(1, new Uint8Array(4)), { name: "NetworkError", message: /write.*3 bytes/ });
});

Deno.test("calls need an open device, open needs a closed one, and close may come at any time", async () => {
  await using fixture = await found(numbered());
  const { device, server } = fixture;
  await rejectsAs("InvalidStateError", device.sendReport(1, THREE));
  await rejectsAs("InvalidStateError", device.sendFeatureReport(1, THREE));
  await rejectsAs("InvalidStateError", device.receiveFeatureReport(1));
  await device.close();
  await Promise.all([device.open(), rejectsAs("InvalidStateError", device.open()), device.close(), device.close()]);
  assert.equal(device.opened, false);
  await untilFree(server.address, 1);
  await device.open();
  await rejectsAs("InvalidStateError", device.open());
  assert.equal(device.opened, true);
});

Deno.test("close aborts the calls that are under way, and a timeout ends one", async () => {
  await using fixture = await found(hidDevice({ respond: () => new Promise(() => {}) }));
  const { device } = fixture;
  await device.open();
  await rejectsAs("TimeoutError", device.sendReport(0, THREE, { timeout: 1 }));
  await Promise.all([rejectsAs("AbortError", device.sendReport(0, THREE)), device.close()]);
});

Deno.test("two interfaces are open at once, each with its own reports, until the last closes", async () => {
  await using fixture = await found(pair());
  const { server, devices: [plain, withIds] } = fixture;
  await Promise.all([plain.open(), withIds.open()]);
  const reports = Promise.all([nextReport(plain), nextReport(withIds)]);
  await Promise.all([plain.sendReport(0, Uint8Array.of(1)), withIds.sendReport(1, THREE)]);
  assert.deepEqual(await reports, [[0, 1], [1, ...THREE]]);
  await plain.close();
  assert.deepEqual((await Promise.all([nextReport(withIds), withIds.sendReport(2, THREE)]))[0], [2, ...THREE]);
  assert.deepEqual(await listDevices(server.address), []);
  await withIds.close();
  await untilFree(server.address, 1);
});

Deno.test("forgetting one interface closes and hides them all, until they are requested again", async () => {
  await using fixture = await found(pair());
  const { hid, devices: [first, second] } = fixture;
  await second.open();
  await first.forget();
  assert.deepEqual([second.opened, await hid.getDevices()], [false, []]);
  await rejectsAs("InvalidStateError", second.open());
  await rejectsAs("InvalidStateError", second.close());
  assert.equal((await hid.requestDevice({ filters: [] }))[1], second);
  await second.open();
});

Deno.test("each interface has its connect and disconnect, and a lost one is closed for good", async () => {
  await using server = serve([]);
  await using hid = createHID(server.address, { pollInterval: 1 });
  await hid.getDevices();
  const events: HIDConnectionEvent[] = [];
  hid.onconnect = hid.ondisconnect = (event) => events.push(event);
  const busId = server.plug(pair());
  await until(() => events.length === 2, "the connects");
  const devices = events.map(({ device }) => device);
  await devices[0].open();
  await Promise.all([nextEvent(hid, "disconnect"), server.unplug(busId)]);
  assert(events.every((event) => event instanceof HIDConnectionEvent));
  assert.deepEqual(
    events.map(({ type, device }) => `${type} ${devices.indexOf(device)}`),
    ["connect 0", "connect 1", "disconnect 0", "disconnect 1"],
  );
  assert.equal(devices[0].opened, false);
  await rejectsAs("NetworkError", devices[0].sendReport(0, THREE));
  await rejectsAs("NetworkError", devices[1].open());
  await devices[0].close();
});
