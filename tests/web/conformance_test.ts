// Corners in which programs count on WebIDL, or on the order of the standards' steps.
import assert from "node:assert/strict";
import { cp210xDevice, hidDevice, serialDevice, serve } from "../../src/testing/mod.ts";
import { createHID } from "../../src/web/hid/mod.ts";
import { createSerial } from "../../src/web/serial/mod.ts";
import { createUSB } from "../../src/web/usb/mod.ts";
import { bytes, take, text } from "../support/data.ts";
import { opened, stuckBoard } from "./serial/fixture.ts";

Deno.test("ids in a filter may be strings", async () => {
  await using server = serve([serialDevice(), hidDevice()]);
  await using usb = createUSB(server.address);
  await using serial = createSerial(server.address);
  await using hid = createHID(server.address);
  const device = await usb.requestDevice({ filters: [{ vendorId: "0x1209", productId: "5", classCode: "3" }] });
  const port = await serial.requestPort({ filters: [{ usbVendorId: "4617", usbProductId: "0x0003" }] });
  const [found] = await hid.requestDevice({ filters: [{ vendorId: "0x1209", usagePage: "0xff00", usage: "1" }] });
  assert.deepEqual([device.productId, port.getInfo().usbProductId, found.productId], [5, 3, 5]);
});

Deno.test("opening an open port fails for its state, unless WebIDL refuses the options first", async () => {
  await using t = await opened();
  await assert.rejects(t.port.open({ baudRate: 9600, dataBits: 5 }), { name: "InvalidStateError" });
  await assert.rejects(t.port.open({ baudRate: 9600, parity: "mark" }), TypeError);
});

Deno.test("forget fails a write that is pending with a NetworkError", async () => {
  const { device, reached } = stuckBoard();
  await using t = await opened(device);
  const writing = assert.rejects(t.port.writable!.getWriter().write(new Uint8Array(100_000)), { name: "NetworkError" });
  await reached;
  await Promise.all([t.port.forget(), writing]);
});

Deno.test("a cancel that is not awaited drops what came before it, and not the answer to a later write", async () => {
  for (const make of [serialDevice, cp210xDevice]) {
    await using t = await opened(make());
    const reader = t.port.readable!.getReader();
    const reading = reader.read();
    const cancelling = reader.cancel();
    await t.port.writable!.getWriter().write(bytes("answer"));
    assert.equal(text(await take(t.port.readable!, 6)), "answer");
    await Promise.all([reading, cancelling]);
  }
});
