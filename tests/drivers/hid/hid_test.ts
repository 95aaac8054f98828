import assert from "node:assert/strict";
import { type Hid, hidInterfaces, openHid, readReportDescriptor } from "../../../src/drivers/hid/mod.ts";
import { hidDevice, loopbackDevice, Stall, type VirtualDevice } from "../../../src/testing/mod.ts";
import { failedAs, fence, noise, uncaughtDuring } from "../../support/data.ts";
import { isPending } from "../../support/waiting.ts";
import { attached, NUMBERED, opened, UNNUMBERED } from "./fixture.ts";

async function next(hid: Hid) {
  const reader = hid.readable.getReader();
  return (await reader.read().finally(() => reader.releaseLock())).value;
}

/** A device whose IN endpoint plays a script: an error is thrown, and at the end it waits. */
function playing(script: (Uint8Array | Error)[]): VirtualDevice {
  const device = hidDevice();
  const [input] = device.interfaces[0].endpoints;
  const wait = input.read!;
  input.read = (length, signal) => {
    const step = script.shift();
    if (step instanceof Error) throw step;
    return step ?? wait(length, signal);
  };
  return device;
}

for (
  const [path, interruptOut, control] of [["the interrupt endpoint", true, false], ["endpoint 0", false, false], [
    "endpoint 0 by choice",
    true,
    true,
  ]]
) {
  Deno.test(`reports with ids, short and long, go out on ${path} and come back`, async () => {
    await using fixture = await opened(hidDevice({ reportDescriptor: NUMBERED, interruptOut }));
    const { hid, commands } = fixture;
    for (const [reportId, data] of [[1, noise(4)], [2, noise(150)]]) {
      await hid.sendReport(reportId, data, { control });
      const { endpoint, raw } = commands().findLast((command) => command.raw.length > 48);
      assert.deepEqual([...raw.subarray(48)], [reportId, ...data]);
      if (interruptOut && !control) assert.equal(endpoint, 2);
      else assert.deepEqual([...raw.subarray(40, 48)], [0x21, 9, reportId, 2, 0, 0, data.length + 1, 0]);
      for (const report of [await next(hid), await hid.receiveReport(reportId)]) {
        assert.deepEqual(report, { reportId, data });
        assert.deepEqual([report.data.byteOffset, report.data.buffer.byteLength], [0, data.length]);
      }
    }
  });
}

Deno.test("a report without an id keeps its first byte, and its read ends with its last packet", async () => {
  await using fixture = await opened(hidDevice({ reportDescriptor: UNNUMBERED }), { depth: 1 });
  await fixture.hid.sendReport(0, noise(128));
  assert.deepEqual(await next(fixture.hid), { reportId: 0, data: noise(128) });
  assert.equal(fixture.commands().find(({ endpoint }) => endpoint === 0x81).length, 128);
});

Deno.test("feature reports are set and got, with and without an id", async () => {
  for (const [reportDescriptor, reportId, size, wire] of [[NUMBERED, 3, 70, 71], [UNNUMBERED, 0, 5, 5]]) {
    await using fixture = await opened(hidDevice({ reportDescriptor }));
    await assert.rejects(fixture.hid.receiveFeatureReport(reportId), failedAs("stall"));
    await assert.rejects(fixture.hid.receiveFeatureReport(reportId), RegExp(`to give feature report ${reportId},`));
    await fixture.hid.sendFeatureReport(reportId, noise(size));
    assert.deepEqual(await fixture.hid.receiveFeatureReport(reportId), { reportId, data: noise(size) });
    assert.deepEqual(fixture.commands().slice(-2).map(({ raw }) => [...raw.subarray(40, 48)]), [
      [0x21, 9, reportId, 3, 0, 0, wire, 0],
      [0xa1, 1, reportId, 3, 0, 0, wire, 0],
    ]);
  }
});

Deno.test("several interfaces are listed and described without a read, and opened side by side", async () => {
  const parts = [hidDevice(), hidDevice({ reportDescriptor: NUMBERED, interruptOut: false })];
  parts[1].interfaces[0].endpoints[0].address = 0x83;
  await using fixture = await attached({
    ...parts[0],
    interfaces: [{ endpoints: [] }, ...parts.flatMap(({ interfaces }) => interfaces)],
    control: (request, signal) => parts[request.index - 1].control(request, signal),
  });
  const { device } = fixture;
  assert.deepEqual(hidInterfaces(device).map(({ number }) => number), [1, 2]);
  assert.deepEqual((await readReportDescriptor(device, { interface: 2 })).raw, NUMBERED);
  assert(fixture.commands().every(({ endpoint }) => (endpoint & 0x0f) === 0));

  await using first = await openHid(device);
  await using second = await openHid(device, { interface: 2 });
  await assert.rejects(openHid(device, { interface: 2 }), { code: "busy" });
  await assert.rejects(openHid(device, { interface: 0 }), /no HID interface 0 \(it has 1, 2\)/);
  await first.sendReport(0, noise(8));
  await second.sendReport(1, noise(4));
  assert.deepEqual([(await next(first)).data, (await next(second)).data], [noise(8), noise(4)]);
  await first.close();
  await using again = await openHid(device);
  assert.equal(again.interface, 1);
});

Deno.test("bad input is refused before anything is sent", async () => {
  await using numbered = await opened(hidDevice({ reportDescriptor: NUMBERED }));
  await using plain = await opened(hidDevice());
  await using other = await attached(loopbackDevice());
  await fence(plain.device);
  const before = plain.commands().length;
  await assert.rejects(numbered.hid.sendReport(0, noise(4)), /uses report ids/);
  await assert.rejects(numbered.hid.receiveFeatureReport(256), /from 0 to 255/);
  await assert.rejects(plain.hid.sendReport(1, noise(8)), /uses no report ids/);
  await assert.rejects(plain.hid.sendReport(0, noise(9)), /up to 8 bytes, not 9/);
  await assert.rejects(plain.hid.sendReport(0, [1]), /must be a Uint8Array/);
  await assert.rejects(plain.hid.sendReport(0, noise(8), { signal: AbortSignal.abort("no") }), /no/);
  await assert.rejects(openHid(plain.device, { depth: 0 }), /depth must be/);
  await assert.rejects(openHid(other.device), /1-1 has no HID interface\./);
  await assert.rejects(openHid("1-1"), /from attach\(\)/);
  assert.equal(plain.commands().length, before);
});

Deno.test("it opens a device that stalls SET_IDLE, fumbles its descriptor, and misplaces its HID descriptor", async () => {
  const virtual = hidDevice();
  const [setting] = virtual.interfaces;
  const { control } = virtual;
  const hidDescriptor = setting.extra.pop();
  const fumbles = [() => Promise.reject(new Stall()), () => Uint8Array.of(6, 0)];
  virtual.control = (request, signal) =>
    request.requestType === 0x21 ? Promise.reject(new Stall()) : fumbles.shift()?.() ?? control(request, signal);
  await using fixture = await attached(virtual);
  fixture.device.alternates[0].endpoints[0].extra.push(hidDescriptor);
  await using hid = await openHid(fixture.device);
  assert.equal(hid.descriptor.reportLengths.input.get(0), 8);
  fixture.device.alternates[0].endpoints[0].extra.pop();
  assert.deepEqual((await readReportDescriptor(fixture.device)).raw, hid.descriptor.raw);
});

Deno.test("reading goes on after a stall, an empty packet, babble and a passing error", async () => {
  const [a, b, c] = [1, 2, 3].map((seed) => noise(8, seed));
  await uncaughtDuring(async () => {
    await using fixture = await opened(playing([a, new Stall(), new Uint8Array(), noise(9), b, new Error("-71"), c]));
    for (const data of [a, b, c]) assert.deepEqual((await next(fixture.hid)).data, data);
  });
});

Deno.test("a failure that persists ends the stream, and a fresh one works", async () => {
  await using fixture = await opened(playing([...Array(8).fill(new Stall()), noise(8)]), { depth: 1 });
  await assert.rejects(next(fixture.hid), /endpoint 0x81 of 1-1 keeps failing \(stall/);
  assert.deepEqual((await next(fixture.hid)).data, noise(8));
});

Deno.test("an output report that stalls is refused, and the next goes through", async () => {
  const respond = (report) => report[0] === 0xff ? Promise.reject(new Stall()) : [report];
  await using fixture = await opened(hidDevice({ respond }));
  await assert.rejects(fixture.hid.sendReport(0, Uint8Array.of(0xff)), failedAs("stall"));
  await fixture.hid.sendReport(0, Uint8Array.of(1));
  assert.deepEqual((await next(fixture.hid)).data, Uint8Array.of(1));
});

Deno.test("no more than depth reports are read ahead, and none is lost", async () => {
  const script = Array.from({ length: 40 }, (_, i) => Uint8Array.of(i));
  await using fixture = await opened(playing(script), { depth: 4 });
  await fence(fixture.device);
  await fence(fixture.device);
  assert.equal(script.length, 36);
  for (let i = 0; i < 40; i++) assert.equal((await next(fixture.hid)).data[0], i);
});

Deno.test("close ends a locked stream and a call under way, and leaves no read to eat a report", async () => {
  const virtual = hidDevice();
  const { control } = virtual;
  virtual.control = (request, signal) => request.request === 1 ? new Promise(() => {}) : control(request, signal);
  await using fixture = await opened(virtual);
  const { hid, device } = fixture;
  await assert.rejects(hid.receiveReport(0, { timeout: 1 }), failedAs("timeout"));
  const read = hid.readable.getReader().read();
  const call = assert.rejects(hid.receiveReport(0), { code: "closed" });
  assert(await isPending(read));
  await hid.close();
  await call;
  assert.equal((await read).done, true);
  await assert.rejects(hid.sendReport(0, noise(8)), { code: "closed" });
  await device.write(0x02, noise(8));
  assert.deepEqual(await device.read(0x81, 8), noise(8));
});

Deno.test("leaving a loop stops the reads, and the next loop gets a fresh stream", async () => {
  await using fixture = await opened(hidDevice());
  for (const seed of [1, 2]) {
    await fixture.hid.sendReport(0, noise(8, seed));
    for await (const { data } of fixture.hid.readable) {
      assert.deepEqual(data, noise(8, seed));
      break;
    }
  }
});

Deno.test("reports that came before an unplug are read, and a loop that retries lets timers run", async () => {
  await using fixture = await opened(playing([noise(8, 1), noise(8, 2)]));
  const { hid, device, server } = fixture;
  await fence(device);
  await server.unplug("1-1");
  await device.closed;
  for (const seed of [1, 2]) assert.deepEqual((await next(hid)).data, noise(8, seed));
  let fired = false;
  setTimeout(() => fired = true);
  for (let tries = 0; !fired; tries++) {
    assert(tries < 10_000);
    await assert.rejects(next(hid), { code: "closed" });
  }
});
