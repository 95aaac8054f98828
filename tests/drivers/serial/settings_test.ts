// Flow control by XON and XOFF, the latency timer, and what a port says of its settings.
import assert from "node:assert/strict";
import { findSerialPorts, openSerial } from "../../../src/drivers/serial/mod.ts";
import { serialDevice, serve, Stall } from "../../../src/testing/mod.ts";
import { createSerial } from "../../../src/web/serial/mod.ts";
import { bytes, fence, text } from "../../support/data.ts";
import { isPending } from "../../support/waiting.ts";
import { attached, BAUD, CHIPS, FAMILIES, opened, stallingWhen } from "./fixture.ts";

for (const name of [...FAMILIES, "CDC-ACM"]) {
  Deno.test(`${name}: an XOFF stops the data and an XON resumes it, and neither is received`, async () => {
    let sent = "";
    const board = () => ({ onData: (data) => void (sent += text(data)) });
    await using fixture = await opened((CHIPS[name] ?? serialDevice)({ board }), { flowControl: "software" });
    const { port, line, device } = fixture;
    assert.equal(line.settings.flowControl, ["CH340", "CDC-ACM"].includes(name) ? "none" : "software");
    await line.send(bytes("a\x11\x13b"));
    assert.equal(await port.readUntil("b"), "ab");
    const writing = port.write("x".repeat(1000));
    await fence(device);
    assert.deepEqual([await isPending(writing), sent], [true, ""]);
    await line.send(bytes("\x11"));
    await writing;
    assert.equal(sent.length, 1000);

    await line.send(bytes("\x13c"));
    await port.readUntil("c");
    await Promise.all([port.write("y"), port.setFlowControl("none")]);
    await line.send(bytes("\x13"));
    assert.deepEqual([await port.read(), sent.at(-1)], [bytes("\x13"), "y"]);
  });
}

Deno.test("where the port obeys XOFF itself, at most two packets follow one", async () => {
  let sent = 0;
  const board = (line) => ({
    onData: (data) => void ((sent += data.length) === data.length && line.sendNow(bytes("\x13."))),
  });
  await using fixture = await opened(CHIPS.CH340({ board }), { flowControl: "software" });
  const writing = fixture.port.write(new Uint8Array(10_000));
  await fixture.port.readUntil(".");
  await fence(fixture.device);
  assert(sent <= 4 * 32, `${sent} bytes`);
  await fixture.line.send(bytes("\x11"));
  await writing;
});

Deno.test("latencyTimer is set on an FTDI, ignored by other chips, and checked", async () => {
  await using ftdi = await opened(CHIPS.FT232R(), { latencyTimer: 2 });
  assert.deepEqual([...await ftdi.device.controlIn({ requestType: 0xc0, request: 10, value: 0, index: 0 }, 1)], [2]);
  await using _other = await opened(CHIPS.CP2102(), { latencyTimer: 2 });
  for (const latencyTimer of [0, 256, 1.5]) {
    await assert.rejects(opened(CHIPS.FT232R(), { latencyTimer }), /latencyTimer/);
  }
});

Deno.test("lineCoding is the last that was accepted, and actualBaudRate is what the chip makes", async () => {
  let refuses = false;
  await using fixture = await opened(stallingWhen(CHIPS.CP2102(), () => refuses));
  const { port, line } = fixture;
  await port.setLineCoding({ baudRate: 74880 });
  assert.deepEqual([port.lineCoding.baudRate, port.actualBaudRate, line.settings.baudRate], [74880, 76800, 76800]);
  refuses = true;
  await Promise.all([19200, 38400].map((baudRate) => assert.rejects(port.setLineCoding({ baudRate }))));
  await Promise.all(["hardware", "software"].map((flow) => assert.rejects(port.setFlowControl(flow))));
  assert.deepEqual([port.lineCoding.baudRate, port.flowControl], [74880, "none"]);
});

Deno.test("a CP2105's second port refuses the framings that it lacks", async () => {
  await using fixture = await attached(CHIPS.CP2105());
  for (const framing of [{ dataBits: 7 }, { stopBits: 2 }, { parity: "mark" }]) {
    await assert.rejects(openSerial(fixture.device, { ...BAUD, ...framing, port: 1 }), /second port cannot do/);
  }
});

Deno.test("ending a break that is not on succeeds, where the port cannot break", async () => {
  const virtual = stallingWhen(serialDevice(), ({ request }) => request === 0x23);
  await using fixture = await opened(virtual);
  await fixture.port.setSignals({ break: false, dataTerminalReady: false });
  await assert.rejects(fixture.port.setSignals({ break: true }), /stall/);
  await fixture.port.setSignals({ break: false });
  assert.equal(fixture.line.signals.dataTerminalReady, false);
});

Deno.test("an FTDI's packet with error bits and no data is no line error", async () => {
  const virtual = CHIPS.FT232R();
  const packets = [[1, 0x62], [1, 0x60], [1, 0xfc], [1, 0x64, 65]];
  virtual.interfaces[0].endpoints[0].read = () =>
    packets.length > 0 && virtual.lines[0].signals.dataTerminalReady
      ? isOpen.promise.then(() => Uint8Array.from(packets.shift()!))
      : Uint8Array.of(1, 0x60);
  const [isOpen, errors] = [Promise.withResolvers<void>(), [] as string[]];
  await using fixture = await opened(virtual, { onLineError: ({ kind }) => errors.push(kind) });
  isOpen.resolve();
  await fixture.port.readUntil("A");
  assert.deepEqual(errors, ["parity"]);
});

Deno.test("an endpoint that stalls during an abort is cleared for the next stream", async () => {
  const [stall, hasCome] = [Promise.withResolvers<void>(), Promise.withResolvers<void>()];
  let sent = "";
  const onData = (data) => text(data) === "stalls" ? (hasCome.resolve(), stall.promise) : void (sent += text(data));
  await using fixture = await opened(serialDevice({ board: () => ({ onData }) }));
  const writer = fixture.port.writable.getWriter();
  await writer.write(bytes("stalls"));
  await hasCome.promise;
  const aborting = writer.abort();
  stall.reject(new Stall());
  await aborting;
  await fixture.port.write("next");
  assert.equal(sent, "next");
});

Deno.test("at most 1,024 line errors wait behind a reader that does not read", async () => {
  let reported = 0;
  await using fixture = await opened(CHIPS.FT232R(), { failOnLineError: true, onLineError: () => reported++ });
  for (let count = 1; count <= 1100; count++) {
    fixture.line.fault("parity");
    while (reported < count) await fence(fixture.device);
  }
  await fixture.line.send(bytes("end"));
  let errors = 0;
  while (await fixture.port.readUntil("end").then(() => false, () => true)) errors++;
  assert.equal(errors, 1024);
});

Deno.test("other makers' ids open with no option, and a debugger's JTAG port is left out unless the driver is named", async () => {
  for (const virtual of [{ ...CHIPS.CP2102(), productId: 0x8a2a }, { ...CHIPS.FT232R(), productId: 0xf458 }]) {
    await using fixture = await opened(virtual);
    await fixture.port.write("x");
    await fixture.port.readUntil("x");
  }
  const probe = { ...CHIPS.FT2232H(), vendorId: 0x15ba, productId: 0x002b };
  await using fixture = await attached(probe);
  const interfaces = (options?) => findSerialPorts(fixture.device, options).map(({ interfaces: [number] }) => number);
  assert.deepEqual([interfaces(), interfaces({ driver: "ftdi" })], [[1], [0, 1]]);
  await fixture.device.close();
  await using serial = createSerial(fixture.server.address);
  await (await serial.requestPort()).open({ baudRate: 1200 });
  assert.deepEqual(probe.lines.map(({ settings }) => settings.baudRate), [9600, 1200]);
});

Deno.test("a product with a rate of its own gets it, as on Linux, unless the driver is named", async () => {
  for (const [driver, baudRate] of [[undefined, 1_200_000], ["ftdi", 19_200]]) {
    await using fixture = await opened({ ...CHIPS.FT232R(), productId: 0xda74 }, { baudRate: 19_200, driver });
    assert.equal(fixture.line.settings.baudRate, baudRate);
  }
});

Deno.test("for an id that is unknown, Web Serial names the driver option", async () => {
  await using server = serve([{ ...CHIPS.FT232R(), productId: 0x1234 }]);
  await using serial = createSerial(server.address, { busyTimeout: 0 });
  await assert.rejects(serial.requestPort(), /driver option/);
});
