// The binding under the real @serialport/stream. tests/system runs it under Node, with modbus-serial too.
import assert from "node:assert/strict";
import { once } from "node:events";
import { promisify } from "node:util";
import { attach } from "../../mod.ts";
import { createBinding } from "../../src/serialport/mod.ts";
import { diskDevice, ftdiDevice, hidDevice, loopbackDevice, serialDevice, serve } from "../../src/testing/mod.ts";
import { stallingWhen } from "../drivers/serial/fixture.ts";
import { noise } from "../support/data.ts";
import { tapped } from "../support/tap.ts";
import { loadSerialPortStream } from "../support/third_party.ts";

const { SerialPortStream } = await loadSerialPortStream();

async function opened(binding, path: string, options = {}) {
  const port = new SerialPortStream({ binding, path, baudRate: 9600, ...options });
  await once(port, "open");
  const call = (name: string, ...given) => promisify(port[name]).apply(port, given);
  return Object.assign(port, { call, [Symbol.asyncDispose]: () => port.isOpen && call("close") });
}

Deno.test("the stream carries data, and works every setting and line", async () => {
  const virtual = ftdiDevice();
  await using server = serve([virtual]);
  await using port = await opened(createBinding(server.address), "0403:6001", { parity: "even", dataBits: 7 });
  const [line] = virtual.lines;
  const [data, received] = [noise(200_000), [] as number[]];
  port.write(data);
  for await (const chunk of port.iterator({ destroyOnReturn: false })) {
    for (const byte of chunk) received.push(byte);
    if (received.length >= data.length) break;
  }
  assert.deepEqual(Uint8Array.from(received), data);

  await port.call("update", { baudRate: 57600 });
  await port.call("set", { rts: false, brk: true });
  await Promise.all([port.call("drain"), port.call("flush")]);
  assert.deepEqual([line.settings.parity, line.settings.dataBits, Math.round(line.settings.baudRate / 1000)], [
    "even",
    7,
    58,
  ]);
  assert.deepEqual(line.signals, { dataTerminalReady: true, requestToSend: false, break: true });
  assert.deepEqual(await port.call("get"), { cts: false, dsr: true, dcd: true });
  const [[reason]] = await Promise.all([once(port.resume(), "close"), port.call("close")]);
  assert.deepEqual([reason, line.signals.dataTerminalReady], [null, false]);
});

Deno.test("the ports of one device are open together, and listed meanwhile", async () => {
  const virtual = ftdiDevice({ chip: "FT2232H", serialNumber: "A1" });
  await using server = serve([virtual]);
  const binding = createBinding(server.address, { busyTimeout: 0 });
  const ports = await Promise.all([
    opened(binding, "1-1", { rtscts: true }),
    opened(binding, "0403:6010/1", { xon: true }),
  ]);
  assert.deepEqual(virtual.lines.map(({ settings }) => settings.flowControl), ["hardware", "software"]);
  const listed = await binding.list();
  assert.deepEqual(listed.map(({ path, vendorId, serialNumber }) => [path, vendorId, serialNumber]), [
    ["1-1", "0403", "A1"],
    ["1-1/1", "0403", "A1"],
  ]);
  await assert.rejects(opened(binding, "1-1"), /open already/);
  await assert.rejects(opened(binding, "/dev/ttyUSB0"), /A path is a bus id or VID:PID/);
  for (const port of ports) await port.call("close");
  assert.deepEqual(await binding.list(), listed);
});

Deno.test("list touches no device that is known not to be a serial port, and no other twice", async () => {
  const hub = { ...loopbackDevice(), deviceClass: 9 };
  await using server = serve([diskDevice(), hidDevice(), serialDevice(), hub, ftdiDevice()]);
  // Only once it has been configured does the record of a device show its interfaces.
  await (await attach(server.address, "1-1")).close();
  const tap = tapped(server.address);
  const binding = createBinding(tap.server);
  for (const _ of [1, 2]) assert.deepEqual((await binding.list()).map(({ path }) => path), ["1-3", "1-5"]);
  assert.deepEqual(tap.imports(), ["1-2", "1-3", "1-5"]);
});

Deno.test("list finds an adapter by its ids once its record shows a vendor's interface", async () => {
  await using server = serve([ftdiDevice()]);
  await (await attach(server.address, "1-1")).close();
  assert.deepEqual((await createBinding(server.address).list()).map(({ path }) => path), ["1-1"]);
});

Deno.test("an unplug closes the port as disconnected, and it opens again on the device's return", async () => {
  await using server = serve([serialDevice()]);
  await using port = await opened(createBinding(server.address), "1209:0003", { rtscts: true });
  const [[reason]] = await Promise.all([once(port.resume(), "close"), server.unplug("1-1")]);
  assert.deepEqual([reason.disconnected, port.isOpen], [true, false]);
  server.plug(serialDevice());
  await port.call("open");
  port.write("back");
  assert.equal(String(await once(port, "data")), "back");
});

Deno.test("an adapter with unknown ids is refused with the name of the driver option, which opens it", async () => {
  await using server = serve([{ ...ftdiDevice(), productId: 0x1234 }]);
  await assert.rejects(opened(createBinding(server.address), "1-1"), /driver option/);
  const binding = createBinding(server.address, { driver: "ftdi" });
  await using _port = await opened(binding, (await binding.list())[0].path);
});

Deno.test("a CDC-ACM port that stalls its settings takes a new rate in silence, and a closed port says so", async () => {
  const SET_LINE_CODING = 0x20;
  let isOpen = false;
  await using server = serve([stallingWhen(serialDevice(), ({ request }) => isOpen && request === SET_LINE_CODING)]);
  const port = await createBinding(server.address).open({ path: "1-1", baudRate: 9600 });
  isOpen = true;
  await port.update({ baudRate: 19200 });
  await port.close();
  await assert.rejects(port.close(), /Port is not open/);
  await assert.rejects(port.get(), { message: "Port is not open", canceled: true });
});

Deno.test("an adapter that stalls a new rate fails the update", async () => {
  let isOpen = false;
  await using server = serve([stallingWhen(ftdiDevice(), () => isOpen)]);
  const port = await createBinding(server.address).open({ path: "1-1", baudRate: 9600 });
  isOpen = true;
  await assert.rejects(port.update({ baudRate: 19200 }), /stall/);
  isOpen = false;
  await port.close();
});
