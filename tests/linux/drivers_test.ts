// The web's three APIs, and WebUSB drivers that others wrote, unmodified.
import assert from "node:assert/strict";
import { createHID } from "../../src/web/hid/mod.ts";
import { createSerial } from "../../src/web/serial/mod.ts";
import { createUSB, installUSB } from "../../src/web/usb/mod.ts";
import { PATIENT } from "../behaviour/host.ts";
import { bytes, noise, take, text } from "../support/data.ts";
import { loadReceiptPrinter, loadSerialPolyfill } from "../support/third_party.ts";
import { nextReport } from "../web/hid/fixture.ts";
import { nextEvent, rejectsAs } from "../web/support.ts";
import { testsOnLinux } from "./guest.ts";

const test = testsOnLinux();

test("web-serial-polyfill finds the serial port by its class, and echoes through it", async ({ address }) => {
  await using _usb = installUSB(address, PATIENT);
  const { serial } = await loadSerialPolyfill();
  const port = await serial.requestPort();
  assert.deepEqual(port.getInfo(), { usbVendorId: 0x1209, usbProductId: 0x0003 });
  await port.open({ baudRate: 115200, bufferSize: 512 });
  const writer = port.writable.getWriter();
  await writer.write(bytes("Hello, polyfill"));
  writer.releaseLock();
  assert.equal(text(await take(port.readable, 15)), "Hello, polyfill");
  await port.close();
});

test("webusb-receipt-printer connects to the printer, and its receipt arrives", async (guest) => {
  await using _usb = installUSB(guest.address, PATIENT);
  const printer = new (await loadReceiptPrinter()).default();
  const connected = new Promise((resolve) => printer.addEventListener("connected", resolve));
  await printer.connect();
  assert.partialDeepStrictEqual(await connected, { vendorId: 0x0fe6, productName: "printer", language: "esc-pos" });
  const receipt = "\x1b@Total: 42\n";
  const printed = guest.shell(`dd bs=${receipt.length} count=1 if=/dev/g_printer0 2>/dev/null`);
  await printer.print(bytes(receipt));
  assert.equal(await printed, receipt);
  await printer.disconnect();
});

test("WebUSB releases an interface while data flows, again and again", async ({ address }) => {
  await using usb = createUSB(address, PATIENT);
  const device = await usb.requestDevice({ filters: [{ vendorId: 0x1209, productId: 1 }] });
  await device.open();
  for (let stop = 0; stop < 10; stop++) {
    await device.claimInterface(0);
    const reads = [512, 32 << 20, 512].map((size) => device.transferIn(1, size).then(() => "ok", ({ name }) => name));
    await reads[0];
    await device.releaseInterface(0);
    assert.deepEqual(await Promise.all(reads), ["ok", "AbortError", "AbortError"]);
  }
});

test("WebHID describes the keyboard and sets its lights, and the gadget echoes", async ({ address }) => {
  await using hid = createHID(address, {
    ...PATIENT,
    filters: [{ vendorId: 0x0627 }, { vendorId: 0x1209, productId: 5 }],
  });
  const [keyboard] = await hid.requestDevice({ filters: [{ usagePage: 1, usage: 6 }] });
  const modifiers = { usageMinimum: 0x7_00e0, usageMaximum: 0x7_00e7, reportSize: 1, reportCount: 8 };
  const keys = { isArray: true, usageMinimum: 0x7_0000, reportSize: 8, reportCount: 6 };
  assert.equal(keyboard.productName, "QEMU USB Keyboard");
  assert.partialDeepStrictEqual(keyboard.collections, [{
    inputReports: [{ reportId: 0, items: [modifiers, { isConstant: true }, keys] }],
    outputReports: [{ reportId: 0, items: [{ usageMinimum: 0x8_0001, reportCount: 5 }] }],
  }]);
  await keyboard.open();
  await keyboard.sendReport(0, Uint8Array.of(2));

  const [gadget] = await hid.requestDevice({ filters: [{ usagePage: 0xff00 }] });
  await gadget.open();
  for (let seed = 1; seed <= 5; seed++) {
    const [echo] = await Promise.all([nextReport(gadget), gadget.sendReport(0, noise(8, seed))]);
    assert.deepEqual(echo, [0, ...noise(8, seed)]);
  }
});

test("Web Serial talks through the FTDI adapter, before and after a reopen at another rate", async (guest) => {
  await using serial = createSerial(guest.address, PATIENT);
  const cable = await Deno.connect({ hostname: "127.0.0.1", port: guest.uartPort });
  const echoing = cable.readable.pipeTo(cable.writable, { preventClose: true }).catch(() => {});
  try {
    const port = await serial.requestPort({ filters: [{ usbVendorId: 0x0403 }] });
    for (const baudRate of [115200, 921600]) {
      await port.open({ baudRate });
      const data = noise(8192, baudRate);
      const [echo] = await Promise.all([
        take(port.readable!, data.length),
        ReadableStream.from([data]).pipeTo(port.writable!),
      ]);
      assert.deepEqual(echo, data);
      await port.close();
    }
  } finally {
    cable.close();
    await echoing;
  }
});

test("Web Serial tells of an unplug with a NetworkError, null streams and an event", async (guest) => {
  await using serial = createSerial(guest.address, { ...PATIENT, filters: [{ usbVendorId: 0x1209, usbProductId: 3 }] });
  const port = await serial.requestPort();
  await port.open({ baudRate: 115200 });
  await Promise.all([
    rejectsAs("NetworkError", port.readable!.pipeTo(new WritableStream())),
    nextEvent(serial, "disconnect"),
    guest.shell("echo >/sys/kernel/config/usb_gadget/serial/UDC"),
  ]);
  assert.deepEqual([port.connected, port.readable, port.writable], [false, null, null]);
  await port.close();
});
