import type { Server } from "../../../mod.ts";
import { chosen, DeviceManager, type DiscoveryOptions } from "../discovery/device_manager.ts";
import type { Profile } from "../discovery/profile.ts";
import type { DeviceAccess } from "../discovery/web_api.ts";
import type { EventOptions } from "../platform/event_target.ts";
import { USBDevice } from "./usb_device.ts";
import { type USBDeviceFilter, type USBDeviceRequestOptions, usbFilters } from "./filters.ts";

/** Options of {@linkcode createUSB}. */
export interface USBOptions extends DiscoveryOptions {
  /** The devices that may be seen, in place of a browser's permissions: all by default. */
  filters?: USBDeviceFilter[];
}

/** A `connect` or `disconnect` event. */
export class USBConnectionEvent extends Event {
  /** The device that came or went. */
  readonly device: USBDevice;

  /** Makes an event. */
  constructor(type: string, init: EventOptions & { device: USBDevice }) {
    super(type, init);
    this.device = init.device;
  }
}

/**
 * The `navigator.usb` of a server.
 *
 * @throws {TypeError} For a bad filter or option.
 *
 * @example
 * ```ts
 * import { loopbackDevice, serve } from "@usbip/client/testing";
 * import { createUSB } from "@usbip/client/webusb";
 * import assert from "node:assert/strict";
 *
 * await using server = serve([loopbackDevice()]);
 * await server.ready;
 * await using usb = createUSB(server.address);
 *
 * const device = await usb.requestDevice({ filters: [{ vendorId: 0x1209 }] });
 * await device.open();
 * await device.claimInterface(0);
 * await device.transferOut(2, Uint8Array.of(7));
 * assert.equal((await device.transferIn(1, 512, { timeout: 1000 })).data?.getUint8(0), 7);
 * ```
 */
export function createUSB(server: Server, options: USBOptions = {}): USB {
  return new USB(server, options);
}

/** A server's devices. While it has a `connect` or `disconnect` listener it polls, which keeps the process alive. */
export class USB extends DeviceManager<USBDevice, USBConnectionEvent> {
  /**
   * Use `createUSB`.
   * @internal
   */
  constructor(server: Server, { filters = [], ...options }: USBOptions) {
    const describe = (profile: Profile, access: DeviceAccess): USBDevice[] => [new USBDevice(profile, access)];
    super(server, options, {
      scope: usbFilters({ filters }),
      describe,
      describeUnseen: describe,
      announce: (usb, type, device) => usb.dispatchEvent(new USBConnectionEvent(type, { device })),
    });
  }

  /**
   * Every device that can be seen. Each is imported once, to read its descriptors and strings.
   *
   * @throws {DOMException} `NetworkError` if the server cannot be asked.
   */
  getDevices(): Promise<USBDevice[]> {
    return this.findAll();
  }

  /**
   * The first device that matches, in place of a user's choice. Rejects with `NotFoundError` if none does.
   *
   * @throws {DOMException} `NotFoundError`; `NetworkError` if the server cannot be asked.
   * @throws {TypeError} For a bad filter.
   */
  async requestDevice(options?: USBDeviceRequestOptions): Promise<USBDevice> {
    return chosen(await this.findFirst(usbFilters(options)), "device");
  }
}
