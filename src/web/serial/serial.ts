import type { Server } from "../../../mod.ts";
import { DRIVER_NAMES } from "../../drivers/serial/find_ports.ts";
import { findSerialPorts, type SerialDriver } from "../../drivers/serial/mod.ts";
import { chosen, DeviceManager, type DiscoveryOptions } from "../discovery/device_manager.ts";
import { oneOf } from "../platform/arguments.ts";
import { install, type InstallOptions } from "../platform/install.ts";
import { serialFilters, type SerialPortFilter, type SerialPortRequestOptions } from "./filters.ts";
import { SerialPort } from "./port.ts";
import { firePortEvent } from "./port_event.ts";

const UNKNOWN_ADAPTER =
  " If it is an adapter with ids of its own, name its chip with the driver option of createSerial.";

/** Options of {@linkcode createSerial}. */
export interface CreateSerialOptions extends DiscoveryOptions {
  /** The ports that may be seen, in place of a browser's permissions: all by default. */
  filters?: SerialPortFilter[];
  /** The protocol of every device that `filters` allows, for an adapter with ids of its own. */
  driver?: SerialDriver;
}

/**
 * The `navigator.serial` of a server.
 *
 * @throws {TypeError} For a bad filter or option.
 *
 * @example
 * ```ts
 * import { serialDevice, serve } from "@usbip/client/testing";
 * import { createSerial } from "@usbip/client/webserial";
 * import assert from "node:assert/strict";
 *
 * await using server = serve([serialDevice()]);
 * await server.ready;
 * await using serial = createSerial(server.address);
 *
 * const port = await serial.requestPort({ filters: [{ usbVendorId: 0x1209 }] });
 * await port.open({ baudRate: 115200 });
 * await port.writable!.getWriter().write(Uint8Array.of(7));
 * assert.deepEqual((await port.readable!.getReader().read()).value, Uint8Array.of(7));
 * ```
 */
export function createSerial(server: Server, options: CreateSerialOptions = {}): Serial {
  return new Serial(server, options);
}

/**
 * Sets `navigator.serial`, and Web Serial's classes as globals, for programs that expect a browser. Call it before
 * importing one that looks for them as it loads.
 */
export function installSerial(server: Server, options?: CreateSerialOptions & InstallOptions): Serial {
  const serial = createSerial(server, options);
  install("serial", serial, { Serial, SerialPort }, options);
  return serial;
}

/**
 * A server's serial ports. The `target` of a `connect` or `disconnect` event is the port. While there is a listener
 * for either it polls, which keeps the process alive.
 */
export class Serial extends DeviceManager<SerialPort, Event> {
  /**
   * Use `createSerial`.
   * @internal
   */
  constructor(server: Server, { filters, driver, ...options }: CreateSerialOptions) {
    if (driver !== undefined) oneOf("driver", driver, DRIVER_NAMES);
    super(server, options, {
      scope: serialFilters(filters),
      describe(profile, access) {
        const { descriptor, configurations } = profile;
        // Those of the first configuration that has any, since only one can be active.
        for (const configuration of configurations) {
          const ports = findSerialPorts({ descriptor, configuration }, { driver });
          const { value } = configuration;
          if (ports.length > 0) {
            return ports.map((at) =>
              new SerialPort(profile, { ...at, configuration: value, chosenDriver: driver }, access)
            );
          }
        }
        return [];
      },
      announce: (serial, type, port) => firePortEvent(type, port, serial),
    });
  }

  /**
   * Every port that can be seen, those of one device in their order. Each device is imported once, to find them.
   *
   * @throws {DOMException} `NetworkError` if the server cannot be asked.
   */
  getPorts(): Promise<SerialPort[]> {
    return this.findAll();
  }

  /**
   * The first port that matches, in place of a user's choice. Rejects with `NotFoundError` if none does.
   *
   * @throws {DOMException} `NotFoundError`; `NetworkError` if the server cannot be asked.
   * @throws {TypeError} For a bad filter.
   */
  async requestPort(options?: SerialPortRequestOptions): Promise<SerialPort> {
    return chosen(await this.findFirst(serialFilters(options?.filters)), "serial port", UNKNOWN_ADAPTER);
  }
}
