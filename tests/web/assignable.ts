// Only type-checked, never run. Each @ts-expect-error proves that the global types are loaded, and are not `any`.
/// <reference types="npm:@types/w3c-web-usb@1.0.14" />
/// <reference types="npm:@types/w3c-web-serial@1.0.8" />
/// <reference types="npm:@types/w3c-web-hid@1.0.7" />
import { createHID } from "../../src/web/hid/mod.ts";
import { createSerial } from "../../src/web/serial/mod.ts";
import * as ours from "../../src/web/usb/mod.ts";

export const usb: USB = ours.createUSB("localhost");
export const device: USBDevice = await ours.createUSB("localhost").requestDevice({ filters: [] });
export const result: USBInTransferResult = new ours.USBInTransferResult("ok");
// @ts-expect-error: see above
export const noDevice: USBDevice = ours.createUSB("localhost");
ours.createUSB("localhost").onconnect = ({ device }) => device.open();

export const serial: Serial = createSerial("localhost");
export const port: SerialPort = await createSerial("localhost").requestPort();
// @ts-expect-error: see above
export const noPort: SerialPort = createSerial("localhost");

export const hid: HID = createHID("localhost");
export const [hidDevice]: HIDDevice[] = await createHID("localhost").getDevices();
// @ts-expect-error: see above
export const noHidDevice: HIDDevice = createHID("localhost");
createHID("localhost").addEventListener("connect", ({ device }) => device.oninputreport = ({ data }) => data.buffer);
