// On Linux, cancelling or closing a port or a HID device sends no unlink, and what comes meanwhile is the next
// reader's.
import assert from "node:assert/strict";
import { attach } from "../../mod.ts";
import { openHid } from "../../src/drivers/hid/mod.ts";
import { openSerial } from "../../src/drivers/serial/mod.ts";
import { ch34xDevice, ftdiDevice, hidDevice, pl2303Device, serialDevice } from "../../src/testing/mod.ts";
import { createHID } from "../../src/web/hid/mod.ts";
import { createSerial } from "../../src/web/serial/mod.ts";
import { createUSB } from "../../src/web/usb/mod.ts";
import { LINUX } from "../servers/models.ts";
import { serveModel } from "../servers/serve_model.ts";
import { bytes, fence, take, text } from "../support/data.ts";
import { cli } from "../support/processes.ts";

const BAUD = { baudRate: 115200 };
const REPORT = new Uint8Array(8).fill(7);

const PROGRAMS = {
  async "a serial port"(address) {
    await using device = await attach(address, "1-1");
    await using port = await openSerial(device, BAUD);
    await port.write("a");
    for await (const _ of port.readable) break;
    await port.write("b");
    assert.equal(await port.readUntil("b"), "b");
  },
  async "Web Serial"(address) {
    await using serial = createSerial(address);
    const port = await serial.requestPort();
    await port.open(BAUD);
    await port.readable!.cancel();
    await port.close();
  },
  async "usbip-client serial"(address) {
    assert.equal((await cli(`serial ${address} 1-1 --linger 50ms`, { input: bytes("a") })).code, 0);
  },
  async "a HID device"(address) {
    await using device = await attach(address, "1-1");
    await using hid = await openHid(device);
    await hid.readable.cancel();
    await hid.sendReport(0, REPORT);
    assert.deepEqual((await hid.readable.getReader().read()).value?.data, REPORT);
  },
  async "WebHID"(address) {
    await using hid = createHID(address);
    const [device] = await hid.requestDevice({ filters: [] });
    await device.open();
    await device.close();
  },
  async "usbip-client hid"(address) {
    assert.equal((await cli(`hid ${address} 1-1 --send 0707070707070707 --count 1`)).code, 0);
  },
  async "WebUSB with timeouts on a HID device"(address) {
    await using usb = createUSB(address);
    const device = await usb.requestDevice({ filters: [] });
    await device.open();
    await device.selectConfiguration(1);
    await device.claimInterface(0);
    for (let i = 0; i < 5; i++) await assert.rejects(device.transferIn(1, 8, { timeout: 1 }));
    await device.transferOut(2, REPORT);
    assert.deepEqual(new Uint8Array((await device.transferIn(1, 8)).data!.buffer), REPORT);
    await assert.rejects(device.transferIn(1, 8, { timeout: 1 }));
    await device.close();
  },
};

for (const [name, program] of Object.entries(PROGRAMS)) {
  Deno.test(`${name} sends Linux no unlink`, async () => {
    for (const make of /hid/i.test(name) ? [hidDevice] : [serialDevice, ftdiDevice]) {
      await using server = await serveModel(LINUX, make());
      await program(server.address);
      await server.released();
      assert.deepEqual(server.traffic.commands.filter(({ kind }) => kind === "unlink"), []);
    }
  });
}

Deno.test("what comes between two ports goes to the second, unless the driver purges the chip", async () => {
  for (const [make, expected] of [[serialDevice, "old new"], [ch34xDevice, "old new"], [pl2303Device, "new"]]) {
    const virtual = make();
    await using server = await serveModel(LINUX, virtual);
    await using device = await attach(server.address, "1-1");
    await (await openSerial(device, BAUD)).close();
    await virtual.lines[0].send(bytes("old "));
    await fence(device);
    await using port = await openSerial(device, BAUD);
    await virtual.lines[0].send(bytes("new"));
    assert.equal(text(await take(port.readable, expected.length)), expected);
  }
});

Deno.test("a purge drops what a cancelled stream's reads have kept", async () => {
  const virtual = serialDevice();
  await using server = await serveModel(LINUX, virtual);
  await using device = await attach(server.address, "1-1");
  await using port = await openSerial(device, BAUD);
  await port.readable.cancel();
  await virtual.lines[0].send(bytes("old "));
  await fence(device);
  await port.purge("input");
  await virtual.lines[0].send(bytes("new"));
  assert.equal(await port.readUntil("new"), "new");
});
