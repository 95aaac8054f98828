import type { Server } from "../../../mod.ts";
import { install, type InstallOptions } from "../platform/install.ts";
import { descriptorClasses } from "./classes.ts";
import { USBDevice } from "./usb_device.ts";
import * as results from "./results.ts";
import { createUSB, USB, USBConnectionEvent, type USBOptions } from "./usb.ts";

/**
 * Sets `navigator.usb`, and WebUSB's classes as globals, for drivers that expect a browser. Call it before importing
 * a driver that looks for them as it loads.
 */
export function installUSB(server: Server, options?: USBOptions & InstallOptions): USB {
  const usb = createUSB(server, options);
  install("usb", usb, { ...results, ...descriptorClasses, USB, USBDevice, USBConnectionEvent }, options);
  return usb;
}
