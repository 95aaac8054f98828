import type { Server } from "../../../mod.ts";
import { DeviceManager, type DiscoveryOptions } from "../discovery/device_manager.ts";
import type { EventOptions } from "../platform/event_target.ts";
import { install, type InstallOptions } from "../platform/install.ts";
import { describeInterfaces } from "./describe.ts";
import { HIDDevice, HIDInputReportEvent } from "./hid_device.ts";
import { type HIDDeviceFilter, type HIDDeviceRequestOptions, hidFilters } from "./filters.ts";

/** Options of {@linkcode createHID}. */
export interface HIDOptions extends DiscoveryOptions {
  /** The HID interfaces that may be seen, in place of a browser's permissions: all by default. */
  filters?: HIDDeviceFilter[];
}

/** A `connect` or `disconnect` event. A device has one for each of its HID interfaces. */
export class HIDConnectionEvent extends Event {
  /** The interface that came or went. */
  readonly device: HIDDevice;

  /** Makes an event. */
  constructor(type: string, init: EventOptions & { device: HIDDevice }) {
    super(type, init);
    this.device = init.device;
  }
}

/**
 * The `navigator.hid` of a server.
 *
 * @throws {TypeError} For a bad filter or option.
 *
 * @example
 * ```ts
 * import { hidDevice, serve } from "@usbip/client/testing";
 * import { createHID } from "@usbip/client/webhid";
 * import assert from "node:assert/strict";
 *
 * await using server = serve([hidDevice()]);
 * await server.ready;
 * await using hid = createHID(server.address);
 *
 * const [device] = await hid.requestDevice({ filters: [{ usagePage: 0xff00 }] });
 * const echo = new Promise<DataView>((resolve) => device.oninputreport = ({ data }) => resolve(data));
 * await device.open();
 * await device.sendReport(0, new Uint8Array(8).fill(7));
 * assert.equal((await echo).getUint8(0), 7);
 * ```
 */
export function createHID(server: Server, options: HIDOptions = {}): HID {
  return new HID(server, options);
}

/**
 * Sets `navigator.hid`, and WebHID's classes as globals, for drivers that expect a browser. Call it before importing
 * a driver that looks for them as it loads.
 */
export function installHID(server: Server, options?: HIDOptions & InstallOptions): HID {
  const hid = createHID(server, options);
  install("hid", hid, { HID, HIDDevice, HIDConnectionEvent, HIDInputReportEvent }, options);
  return hid;
}

/**
 * A server's HID interfaces. While it has a `connect` or `disconnect` listener it polls, which keeps the process alive.
 */
export class HID extends DeviceManager<HIDDevice, HIDConnectionEvent> {
  /**
   * Use `createHID`.
   * @internal
   */
  constructor(server: Server, { filters = [], ...options }: HIDOptions) {
    super(server, options, {
      scope: hidFilters({ filters }),
      givesWholeDevice: true,
      describe: (profile, access) => describeInterfaces(profile, access, options.timeout),
      announce: (hid, type, device) => hid.dispatchEvent(new HIDConnectionEvent(type, { device })),
    });
  }

  /**
   * Every HID interface that can be seen. Each device is imported once, to read its report descriptors.
   *
   * @throws {DOMException} `NetworkError` if the server cannot be asked.
   */
  getDevices(): Promise<HIDDevice[]> {
    return this.findAll();
  }

  /**
   * The HID interfaces of the first device that has a match, in place of a user's choice. Those that match come first.
   * It is empty if there is no such device.
   *
   * @throws {DOMException} `NetworkError` if the server cannot be asked.
   * @throws {TypeError} For a bad filter.
   */
  async requestDevice(options?: HIDDeviceRequestOptions): Promise<HIDDevice[]> {
    return (await this.findFirst(hidFilters(options))).entries;
  }
}
