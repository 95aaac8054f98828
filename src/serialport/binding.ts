import { attach, type AttachOptions, type Device, type Selector, type Server } from "../../mod.ts";
import type { SerialOptions } from "../drivers/serial/mod.ts";
import { checkOptions, invalid, quoted } from "../support/checks.ts";
import { TaskQueue } from "../support/task_queue.ts";
import { SharedImport } from "../web/discovery/shared_import.ts";
import type { Hold } from "../web/discovery/web_api.ts";
import { type BindingPort, openBindingPort, type PortOpenOptions } from "./binding_port.ts";
import { type PortInfo, PortLister } from "./list_ports.ts";

const PATH = /^(?:(?<vendor>[\da-f]{4}):(?<product>[\da-f]{4})|(?<busId>[^/\s]+))(?:\/(?<index>\d+))?$/i;

/** Options of {@linkcode createBinding}. They apply to every port. */
export interface BindingOptions
  extends
    Omit<AttachOptions, "signal" | "capture" | "onCaptureError">,
    Pick<SerialOptions, "driver" | "latencyTimer"> {}

/** What `serialport` takes as its `binding` option. */
export interface Binding {
  /**
   * The server's serial ports. A device is attached once to read it, unless it is known to have none.
   *
   * @throws {UsbipError} As `listDevices` does.
   */
  list(): Promise<PortInfo[]>;
  /**
   * Attaches the device, unless another of its ports is open, and opens the port.
   *
   * @throws {UsbipError} As `attach` and `openSerial` do.
   */
  open(options: PortOpenOptions): Promise<BindingPort>;
}

/**
 * A binding for the ports of one server. A path is a bus id or `VID:PID`, with `/N` after it for a later port of the
 * device: `1-1.4`, `0403:6011/2`.
 *
 * @throws {UsbipError} `"invalid"` if `options` is not an object.
 *
 * @example
 * ```ts
 * import { createBinding } from "@usbip/client/serialport";
 * import { serialDevice, serve } from "@usbip/client/testing";
 * import assert from "node:assert/strict";
 *
 * await using server = serve([serialDevice()]);
 * await server.ready;
 *
 * const binding = createBinding(server.address); // for new SerialPort({ binding, path, baudRate })
 * assert.equal((await binding.list())[0].path, "1-1");
 * ```
 */
export function createBinding(server: Server, options: BindingOptions = {}): Binding {
  const { driver, latencyTimer, ...attachOptions } = checkOptions(options);
  /** A server gives a device to one client, so the open ports of a device share it. */
  const imports = new Map<Device, SharedImport>();
  const lister = new PortLister(server, { ...attachOptions, driver });
  const turns = new TaskQueue();

  async function hold(selector: Selector): Promise<Hold> {
    const matches = ({ info, descriptor }: Device): boolean =>
      typeof selector === "string"
        ? info.busId === selector
        : descriptor.vendorId === selector.vendorId && descriptor.productId === selector.productId;
    const shared = [...imports].find(([device, { held }]) => held && matches(device))?.[1] ?? new SharedImport();
    const held = await shared.hold(() => attach(server, selector, attachOptions));
    if (!imports.has(held.device)) held.device.closed.then(() => imports.delete(held.device));
    imports.set(held.device, shared);
    return held;
  }

  return {
    list: () => turns.run(() => lister.list([...imports.keys()])),
    async open(given) {
      const { vendor, product, busId, index = 0 } = PATH.exec(checkOptions(given).path)?.groups ?? {};
      if (!vendor && !busId) {
        throw invalid(`A path is a bus id or VID:PID, such as 1-1.4 or 0403:6011/2, not ${quoted(given.path)}.`);
      }
      const selector = busId ?? { vendorId: parseInt(vendor, 16), productId: parseInt(product, 16) };
      return await openBindingPort(await turns.run(() => hold(selector)), given, {
        port: Number(index),
        driver,
        latencyTimer,
      });
    },
  };
}
