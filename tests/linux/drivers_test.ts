// WebUSB drivers that others wrote, unmodified.
import assert from "node:assert/strict";
import { installUSB } from "../../src/web/usb/mod.ts";
import { PATIENT } from "../behaviour/host.ts";
import { bytes, take, text } from "../support/data.ts";
import { loadReceiptPrinter, loadSerialPolyfill } from "../support/third_party.ts";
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
