/**
 * WebUSB over USB/IP, so that drivers written for the browser run unchanged. Start with {@linkcode createUSB}, or with
 * {@linkcode installUSB} for a driver that uses `navigator.usb`.
 *
 * @module
 */
export type { DiscoveryOptions } from "../discovery/device_manager.ts";
export type { Bytes } from "../platform/buffer_source.ts";
export type { InstallOptions } from "../platform/install.ts";
export type { USBAlternateInterface, USBConfiguration, USBEndpoint, USBInterface } from "./configuration.ts";
export type { USBDevice } from "./usb_device.ts";
export type { USBDeviceFilter, USBDeviceRequestOptions } from "./filters.ts";
export { installUSB } from "./install_usb.ts";
export type { USBControlTransferParameters, USBTransferOptions } from "./parameters.ts";
export {
  USBInTransferResult,
  USBIsochronousInTransferPacket,
  USBIsochronousInTransferResult,
  USBIsochronousOutTransferPacket,
  USBIsochronousOutTransferResult,
  USBOutTransferResult,
  type USBTransferStatus,
} from "./results.ts";
export { createUSB, type USB, USBConnectionEvent, type USBOptions } from "./usb.ts";
