import type { Server } from "../../../mod.ts";
import { USBDevice } from "./device.ts";
import * as results from "./results.ts";
import { createUSB, USB, USBConnectionEvent, type USBOptions } from "./usb.ts";

/**
 * Sets `navigator.usb`, and WebUSB's classes as globals, for drivers that expect a browser. Call it before importing
 * a driver that looks for them as it loads.
 */
export function installUSB(server: Server, options?: USBOptions): USB {
  const usb = createUSB(server, options);
  Object.defineProperty(navigator, "usb", { value: usb, configurable: true, enumerable: true });
  for (const [name, value] of Object.entries({ ...results, USB, USBDevice, USBConnectionEvent })) {
    Object.defineProperty(globalThis, name, { value, configurable: true, writable: true });
  }
  return usb;
}
