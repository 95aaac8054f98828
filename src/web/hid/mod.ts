/**
 * WebHID over USB/IP, so that drivers written for the browser run unchanged. Start with {@linkcode createHID}, or with
 * {@linkcode installHID} for a driver that uses `navigator.hid`.
 *
 * @module
 */
export type { DiscoveryOptions } from "../discovery/device_manager.ts";
export type { Bytes } from "../platform/buffer_source.ts";
export type { InstallOptions } from "../platform/install.ts";
export { type HIDDevice, HIDInputReportEvent } from "./hid_device.ts";
export type { HIDDeviceFilter, HIDDeviceRequestOptions } from "./filters.ts";
export { createHID, type HID, HIDConnectionEvent, type HIDOptions, installHID } from "./hid.ts";
