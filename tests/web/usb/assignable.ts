// Only type-checked, never run.
/// <reference types="npm:@types/w3c-web-usb@1.0.14" />
import * as ours from "../../../src/web/usb/mod.ts";

export const usb: USB = ours.createUSB("localhost");
export const device: USBDevice = await ours.createUSB("localhost").requestDevice({ filters: [] });
export const result: USBInTransferResult = new ours.USBInTransferResult("ok");
// @ts-expect-error: proves that the global types are loaded, and are not `any`.
export const wrong: USBDevice = ours.createUSB("localhost");
ours.createUSB("localhost").onconnect = ({ device }) => device.open();
