import assert from "node:assert/strict";
import { attach, listDevices } from "../../../mod.ts";
import { cp210xDevice, ftdiDevice, hidDevice, serialDevice, serve } from "../../../src/testing/mod.ts";
import { createSerial, type SerialPort } from "../../../src/web/serial/mod.ts";
import { bytes, take, text } from "../../support/data.ts";
import { tapped } from "../../support/tap.ts";
import { nextEvent, rejectsAs, untilFree } from "../support.ts";
import { found, opened, USUAL } from "./fixture.ts";

async function echo(port: SerialPort, message: string): Promise<string> {
  await ReadableStream.from([bytes(message)]).pipeTo(port.writable!);
  return text(await take(port.readable!, message.length));
}

Deno.test("only serial devices have ports, and filters choose among them", async () => {
  await using server = serve([hidDevice(), serialDevice(), cp210xDevice({ serialNumber: "B" })]);
  await using serial = createSerial(server.address, { busyTimeout: 0 });
  const ports = await serial.getPorts();
  assert.deepEqual(ports.map((port) => [port.getInfo(), port.connected]), [
    [{ usbVendorId: 0x1209, usbProductId: 3 }, true],
    [{ usbVendorId: 0x10c4, usbProductId: 0xea60 }, true],
  ]);
  const pick = async (...filters: object[]) => ports.indexOf(await serial.requestPort({ filters }));
  assert.equal(await pick(), 0);
  assert.equal(await pick({ usbVendorId: 0x1209, usbProductId: 4 }, { usbVendorId: 0x10c4 }), 1);
  assert.equal(await pick({ serialNumber: "B" }), 1);
  await rejectsAs("NotFoundError", pick({ usbVendorId: 0x1209, usbProductId: 5 }));
  await rejectsAs("NotFoundError", pick({ bluetoothServiceClassId: 0x1101 }));
  for (const filter of [{}, { vendorId: 1 }, { usbProductId: 3 }, { usbVendorId: 1, bluetoothServiceClassId: 1 }]) {
    await assert.rejects(pick(filter), TypeError);
  }
});

Deno.test("an adapter with ids of its own has a port once its driver is named", async () => {
  const rebranded = () => cp210xDevice({ vendorId: 0x1234 });
  await using fixture = await found(rebranded(), { driver: "cp210x" });
  await fixture.port.open(USUAL);
  assert.equal(await echo(fixture.port, "hello"), "hello");
  await using server = serve([rebranded()]);
  await using serial = createSerial(server.address);
  assert.deepEqual(await serial.getPorts(), []);
  assert.throws(() => createSerial(server.address, { driver: "cp2102" as never }), /TypeError.*cp210x/);
});

Deno.test("open sets the framing and flow control, raises DTR and RTS, and close lowers them", async () => {
  const settings = { baudRate: 9600, dataBits: 7, stopBits: 2, parity: "odd", flowControl: "hardware" } as const;
  await using fixture = await opened(ftdiDevice(), settings);
  const { port, line, server } = fixture;
  assert.deepEqual([line.settings, line.signals.dataTerminalReady], [settings, true]);
  await port.close();
  assert.deepEqual(line.signals, { dataTerminalReady: false, requestToSend: false, break: false });
  await untilFree(server.address, 1);
});

Deno.test("a CDC-ACM port opens with hardware flow control, as under an operating system", async () => {
  await using fixture = await opened(serialDevice(), { flowControl: "hardware" });
  assert.equal(await echo(fixture.port, "hello"), "hello");
});

Deno.test("a bad option is a TypeError; a rate that the chip lacks, or a busy device, a NetworkError", async () => {
  await using fixture = await found(cp210xDevice(), { busyTimeout: 0 });
  const { port, server } = fixture;
  await assert.rejects(port.open(undefined as never), TypeError);
  const faults = { baudRate: [undefined, 0, -1, 2 ** 32], dataBits: [6, 9], stopBits: [0, 3], parity: ["mark"] };
  for (const [name, values] of Object.entries({ ...faults, bufferSize: [0, 1 << 30], flowControl: ["software"] })) {
    for (const value of values) {
      await assert.rejects(port.open({ ...USUAL, [name]: value }), RegExp(`TypeError: ${name}`));
    }
  }
  await assert.rejects(port.open({ baudRate: 50_000_000 }), { name: "NetworkError", message: /nearest/ });
  {
    await using _other = await attach(server.address, "1-1");
    await assert.rejects(port.open(USUAL), { name: "NetworkError", message: /another client has it/ });
  }
  await untilFree(server.address, 1);
  await port.open({ baudRate: "9600" as never });
});

Deno.test("each call is an InvalidStateError in the states that the standard names", async () => {
  await using fixture = await found();
  const { port } = fixture;
  const refused = (...calls: Promise<unknown>[]) =>
    Promise.all(calls.map((call) => rejectsAs("InvalidStateError", call)));
  const needingOpen = () => [port.close(), port.getSignals(), port.setSignals({ break: true })];
  await refused(...needingOpen());
  await Promise.all([port.open(USUAL), refused(port.open(USUAL), ...needingOpen())]);
  await refused(port.open(USUAL));
  await Promise.all([port.close(), refused(port.open(USUAL), ...needingOpen())]);
});

Deno.test("signals are set one by one or together, and read", async () => {
  await using fixture = await opened(cp210xDevice());
  const { port, line } = fixture;
  await port.setSignals({ requestToSend: 0 as never, break: true });
  assert.deepEqual(line.signals, { dataTerminalReady: true, requestToSend: false, break: true });
  const signals = { dataCarrierDetect: true, dataSetReady: true, clearToSend: false, ringIndicator: false };
  assert.deepEqual(await port.getSignals(), signals);
  for (const none of [undefined, {}, { break: undefined }]) await assert.rejects(port.setSignals(none), TypeError);
});

Deno.test("the bytes before a line error are read before it, however late the reader is", async () => {
  await using fixture = await opened(ftdiDevice(), { parity: "even" });
  const { port, line } = fixture;
  const stream = port.readable!;
  await line.send(bytes("before"));
  line.fault("parity");
  await line.send(bytes("after"));
  await port.setSignals({ break: false });
  assert.equal(text(await take(stream, 6)), "before");
  await rejectsAs("ParityError", take(stream, 1));
  assert.equal(text(await take(port.readable!, 5)), "after");
});

Deno.test("the ports of one device are open at once on one import, which ends with the last", async () => {
  await using server = serve([ftdiDevice({ chip: "FT2232H" })]);
  const tap = tapped(server.address);
  await using serial = createSerial(tap.server);
  const [first, second] = await serial.getPorts();
  await Promise.all([first.open(USUAL), second.open(USUAL)]);
  assert.deepEqual(await Promise.all([echo(first, "one"), echo(second, "two")]), ["one", "two"]);
  await first.close();
  assert.deepEqual([await echo(second, "still"), await listDevices(server.address)], ["still", []]);
  await second.close();
  await untilFree(server.address, 1);
  assert.deepEqual(tap.imports(), ["1-1"]);
});

Deno.test("a forgotten port is lost to its reader, and left out until it is requested again", async () => {
  await using server = serve([ftdiDevice({ chip: "FT2232H" })]);
  await using serial = createSerial(server.address);
  const [port, other] = await serial.getPorts();
  await port.open(USUAL);
  await Promise.all([rejectsAs("NetworkError", port.readable!.getReader().read()), port.forget()]);
  assert.deepEqual((await serial.getPorts()).map((left) => left === other), [true]);
  await rejectsAs("InvalidStateError", port.open(USUAL));
  assert.equal(await serial.requestPort(), port);
  await port.open(USUAL);
});

Deno.test("connect and disconnect have the port as their target, and bubble unless they are stopped", async () => {
  await using server = serve([]);
  await using serial = createSerial(server.address, { pollInterval: 1 });
  await serial.getPorts();
  for (const stops of [false, true]) {
    const connecting = nextEvent(serial, "connect");
    server.plug(serialDevice());
    const port = (await connecting).target as SerialPort;
    assert.equal((await serial.getPorts())[0], port);
    const heard: unknown[] = [];
    serial.ondisconnect = ({ target, currentTarget }) => heard.push([target === port, currentTarget === serial]);
    port.ondisconnect = (event) => stops && event.stopPropagation();
    await Promise.all([nextEvent(port, "disconnect"), server.unplug("1-1")]);
    assert.deepEqual([heard, port.connected], [stops ? [] : [[true, true]], false]);
  }
});

Deno.test("a listener on a closed port alone is told of its unplug", async () => {
  await using fixture = await found(serialDevice(), { pollInterval: 1 });
  const { port, server } = fixture;
  await untilFree(server.address, 1);
  await Promise.all([nextEvent(port, "disconnect"), server.unplug("1-1")]);
  assert.equal(port.connected, false);
});
