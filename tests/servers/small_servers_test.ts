// With no option, everything works on a model of each small server: in the library, the Web APIs and the command line.
import assert from "node:assert/strict";
import { attach } from "../../mod.ts";
import { openDisk } from "../../src/drivers/disk/mod.ts";
import { openHid } from "../../src/drivers/hid/mod.ts";
import { openSerial } from "../../src/drivers/serial/mod.ts";
import { cp210xDevice, diskDevice, hidDevice, serialDevice } from "../../src/testing/mod.ts";
import { createHID } from "../../src/web/hid/mod.ts";
import { createSerial } from "../../src/web/serial/mod.ts";
import { createUSB } from "../../src/web/usb/mod.ts";
import { bytes, noise, take, text } from "../support/data.ts";
import { cli } from "../support/processes.ts";
import { MODELS, modelsFor } from "./models.ts";
import { serveModel } from "./serve_model.ts";

const BAUD = { baudRate: 115200 };
const report = (n: number) => new Uint8Array(8).fill(n);
/** Answers each report with many, so that their order shows. */
const ANSWERS = Array.from({ length: 40 }, (_, i) => i + 1);
const talkative = () => hidDevice({ respond: () => ANSWERS.map(report) });
const DEVICES = { hid: hidDevice, serial: serialDevice, disk: diskDevice };

for (const [name, model] of Object.entries(MODELS)) {
  Deno.test(`${name}: attach, strings, keep-alives and inspect never overlap a control request`, async () => {
    await using server = await serveModel(model, { ...DEVICES[model.kinds[0]](), serialNumber: "A1" });
    {
      await using device = await attach(server.address, "1-1", { keepAlive: 1 });
      const { productIndex, serialNumberIndex } = device.descriptor;
      const [strings] = await Promise.all([
        device.getStrings([productIndex, serialNumberIndex]),
        device.setInterface(0, 0),
      ]);
      assert.deepEqual([device.pipelining, device.configuration?.value, strings.get(serialNumberIndex)], [
        false,
        1,
        "A1",
      ]);
    }
    const { code, stdout } = await cli(`inspect ${server.address} 1-1`);
    assert.equal(code, 0);
    assert.match(stdout, model.kinds[0] === "hid" ? /A1[^]*Usage Page/ : /A1/);
    assert.deepEqual(server.traffic.overlaps, []);
  });
}

for (const [name, model] of modelsFor("hid")) {
  Deno.test(`${name}: HID reports come in order, with one read pending`, async () => {
    await using server = await serveModel(model, talkative());
    {
      await using device = await attach(server.address, "1-1");
      await using hid = await openHid(device);
      await hid.sendReport(0, report(0));
      const seen: number[] = [];
      for await (const { data } of hid.readable) if (data[0] && seen.push(data[0]) === ANSWERS.length) break;
      assert.deepEqual(seen, ANSWERS);
    }
    if (!model.sendsNoList) {
      await using api = createHID(server.address);
      const [device] = await api.requestDevice({ filters: [] });
      const [seen, all] = [[] as number[], Promise.withResolvers<void>()];
      device.oninputreport = ({ data }) => seen.push(data.getUint8(0)) === ANSWERS.length && all.resolve();
      await device.open();
      await device.sendReport(0, report(0));
      await all.promise;
      assert.deepEqual(seen, ANSWERS);
    }
    const { code, stdout } = await cli(`hid ${server.address} 1-1 --send 0000000000000000 --count 3`);
    assert.equal(code, 0);
    assert.match(stdout, /01 01[^]*02 02[^]*03 03/);
    assert.deepEqual([server.traffic.overlaps, server.traffic.mostPending.get(0x81)], [[], 1]);
  });
}

for (const [name, model] of modelsFor("serial")) {
  Deno.test(`${name}: a serial port opens, and echoes 16 KiB`, async () => {
    const virtual = serialDevice();
    await using server = await serveModel(model, virtual);
    const data = noise(16 << 10);
    {
      await using device = await attach(server.address, "1-1");
      await using port = await openSerial(device, { baudRate: 921600 });
      assert.deepEqual([virtual.lines[0].settings.baudRate, virtual.lines[0].signals.dataTerminalReady], [
        921600,
        true,
      ]);
      const [echo] = await Promise.all([take(port.readable, data.length), port.writable.getWriter().write(data)]);
      assert.deepEqual(echo, data);
    }
    {
      await using api = createSerial(server.address);
      const port = await api.requestPort();
      await port.open(BAUD);
      await port.writable!.getWriter().write(bytes("web"));
      assert.equal(text(await take(port.readable!, 3)), "web");
    }
    const { code } = await cli(`serial ${server.address} 1-1 --expect shell --timeout 20s`, { input: bytes("shell") });
    assert.deepEqual([code, server.traffic.overlaps], [0, []]);
    assert(Math.max(...server.traffic.mostPending.values()) <= 16);
  });
}

for (const [name, model] of modelsFor("disk")) {
  Deno.test(`${name}: a disk is written and read`, async () => {
    await using server = await serveModel(model, diskDevice());
    {
      await using device = await attach(server.address, "1-1");
      await using disk = await openDisk(device);
      await disk.write(3, noise(256 << 10));
      assert.deepEqual(await disk.read(3, 512), noise(256 << 10));
    }
    assert.deepEqual([(await cli(`disk ${server.address} 1-1`)).code, server.traffic.overlaps], [0, []]);
  });
}

Deno.test("WebUSB opens a device behind a server that cuts control requests short", async () => {
  await using server = await serveModel(MODELS["usbip-device"], { ...serialDevice(), serialNumber: "A1" });
  await using usb = createUSB(server.address);
  const device = await usb.requestDevice({ filters: [] });
  await device.open();
  assert.deepEqual([device.serialNumber, server.traffic.overlaps], ["A1", []]);
});

Deno.test("a chip's set-up and polling wait for each other, and for a request of the user's", async () => {
  await using server = await serveModel(MODELS["usbip-device"], cp210xDevice());
  await using device = await attach(server.address, "1-1");
  const signals = Promise.withResolvers();
  const own = device.controlIn({ requestType: 0x80, request: 6, value: 0x0100, index: 0 }, 18);
  await using port = await openSerial(device, { ...BAUD, onSignals: signals.resolve });
  await Promise.all([signals.promise, port.setLineCoding({ baudRate: 9600 }), port.getSignals()]);
  assert.deepEqual([(await own).length, server.traffic.overlaps], [18, []]);
});
