import assert from "node:assert/strict";
import { openSerial, type SerialInputSignals } from "../../../src/drivers/serial/mod.ts";
import { hidDevice, serialDevice, Stall } from "../../../src/testing/mod.ts";
import { bytes, noise, take, text } from "../../support/data.ts";
import { until } from "../../support/waiting.ts";
import { acm, attached, BAUD, composite, union } from "./fixture.ts";

Deno.test("line coding, DTR, RTS and break go out as CDC's requests", async () => {
  const { control, data } = acm(1);
  const virtual = composite([control, data]);
  await using fixture = await attached(virtual);
  const port = await openSerial(fixture.device, { baudRate: 115200, dataBits: 7, parity: "even", stopBits: 2 });
  await port.setSignals({ dataTerminalReady: false });
  await port.setSignals({ break: true });
  await port.setSignals({ dataTerminalReady: true, requestToSend: false, break: false });
  await port.setLineCoding({ baudRate: 1200 });
  await port.close();
  assert.deepEqual(virtual.requests, [
    [0x20, 0, 0, 0x00, 0xc2, 0x01, 0, 2, 2, 7],
    [0x22, 3, 0],
    [0x22, 2, 0],
    [0x23, 0xffff, 0],
    [0x22, 1, 0],
    [0x23, 0, 0],
    [0x20, 0, 0, 0xb0, 0x04, 0, 0, 0, 0, 8],
    [0x22, 0, 0],
  ]);
});

Deno.test("a write of whole packets ends with an empty one, and close sends what was written", async () => {
  const { control, data, written } = acm(1);
  await using fixture = await attached(composite([control, data]));
  const port = await openSerial(fixture.device, BAUD);
  const writer = port.writable.getWriter();
  for (const size of [1024, 0, 513, 512]) writer.write(noise(size));
  await port.close();
  assert.deepEqual(written, [1024, 0, 513, 512, 0].map((size) => noise(size)));
});

Deno.test("each port of a composite device is found, by its union or without one", async () => {
  const ports = [acm(1, [union(1, 3)]), acm(2, [union(2, 4)]), acm(3)];
  const [first, second, third] = ports;
  const storage = { interfaceClass: 8, endpoints: [] };
  await using fixture = await attached(
    composite([storage, first.control, second.control, first.data, second.data, third.control, third.data]),
  );
  for (const index of ports.keys()) {
    await using port = await openSerial(fixture.device, { ...BAUD, port: index });
    await assert.rejects(openSerial(fixture.device, { ...BAUD, port: index }), { code: "busy" });
    await port.writable.getWriter().write(Uint8Array.of(index));
  }
  assert.deepEqual(ports.map(({ written }) => written), [0, 1, 2].map((index) => [Uint8Array.of(index)]));
  await assert.rejects(openSerial(fixture.device, { ...BAUD, port: 3 }), /no serial port 3 \(it has port 0, 1, 2\)/);
});

Deno.test("a data interface whose endpoints are in another setting is switched to it", async () => {
  const { control, data, written } = acm(1);
  await using fixture = await attached(composite([control, { ...data, endpoints: [] }, { ...data, alternate: 1 }]));
  await using port = await openSerial(fixture.device, BAUD);
  await ReadableStream.from([bytes("hi")]).pipeTo(port.writable);
  assert.deepEqual(written, [bytes("hi")]);
});

Deno.test("modem state follows the notifications, also when they are split over packets", async () => {
  const { control, data, notifications } = acm(1);
  await using fixture = await attached(composite([control, data]));
  const reported: SerialInputSignals[] = [];
  await using port = await openSerial(fixture.device, { ...BAUD, onSignals: (signals) => reported.push(signals) });
  for (const state of [0x03, 0x08]) await notifications.put(Uint8Array.of(0xa1, 0x20, 0, 0, 0, 0, 2, 0, state, 0));
  await until(() => reported.length === 2, "two notifications");
  assert.deepEqual(reported, [
    { dataCarrierDetect: true, dataSetReady: true, ringIndicator: false, clearToSend: true },
    { dataCarrierDetect: false, dataSetReady: false, ringIndicator: true, clearToSend: true },
  ]);
  assert.deepEqual(await port.getSignals(), reported[1]);
});

Deno.test("a device that is not CDC-ACM gets an error that says what it is", async () => {
  await using fixture = await attached(hidDevice());
  await assert.rejects(openSerial(fixture.device, BAUD), { code: "invalid", message: /not a CDC-ACM.*are: HID/ });
});

Deno.test("bad options are refused by name", async () => {
  await using fixture = await attached(serialDevice());
  for (const bad of [{ baudRate: 0 }, { dataBits: 9 }, { parity: "weird" }, { stopBits: 3 }, { bufferSize: 0 }]) {
    await assert.rejects(openSerial(fixture.device, { ...BAUD, ...bad } as never), RegExp(Object.keys(bad)[0]));
  }
  await assert.rejects(openSerial(fixture.device, { ...BAUD, flowControl: "hardware" }), /flow control/);
});

Deno.test("the streams are fresh after a cancel or a close, and end with the port", async () => {
  await using fixture = await attached(serialDevice());
  const port = await openSerial(fixture.device, BAUD);
  await Promise.all([port.readable.cancel(), port.writable.close()]);
  const writer = port.writable.getWriter();
  await writer.write(bytes("again"));
  assert.equal(text(await take(port.readable, 5)), "again");
  const reading = port.readable.getReader().read();
  await port.close();
  assert.equal((await reading).done, true);
  await assert.rejects(writer.write(bytes("late")), { code: "closed" });
  await assert.rejects(port.getSignals(), { code: "closed" });
});

Deno.test("an unplug fails the reader, and the port still closes", async () => {
  await using fixture = await attached(serialDevice());
  const port = await openSerial(fixture.device, BAUD);
  await Promise.all([
    assert.rejects(port.readable.getReader().read(), { code: "transfer" }),
    fixture.server.unplug("1-1"),
  ]);
  await port.close();
});

Deno.test("a stalled read is cleared, and the stream goes on", async () => {
  const { control, data } = acm(1);
  let reads = 0;
  data.endpoints[0].read = () => {
    if (reads++ === 0) throw new Stall();
    return bytes("back");
  };
  await using fixture = await attached(composite([control, data]));
  await using port = await openSerial(fixture.device, BAUD);
  assert.equal(text(await take(port.readable, 4)), "back");
});

Deno.test("once the device is gone, an idle port's streams fail, and it still closes", async () => {
  await using fixture = await attached(serialDevice());
  const port = await openSerial(fixture.device, BAUD);
  const piping = assert.rejects(new ReadableStream().pipeTo(port.writable), { code: "closed" });
  await port.readable.cancel();
  await fixture.device.close();
  await piping;
  const { readable } = port;
  await assert.rejects(take(readable, 1), { code: "closed" });
  await port.close();
});
