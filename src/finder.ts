import { Connection, type ConnectionOptions } from "./connection/connection.ts";
import { requestImport, requestList } from "./connection/handshake.ts";
import type { TransferObserver } from "./connection/transfer.ts";
import { Device } from "./device.ts";
import { hasCode, UsbipError } from "./errors.ts";
import { readDescriptors } from "./read_descriptors.ts";
import { isSameDevice } from "./same_device.ts";
import { type DeviceFilter, matchesIds, type Selector } from "./selector.ts";
import { listed, usbId } from "./text.ts";
import { abortable } from "./timers.ts";
import { type Server, serverName } from "./transport/server.ts";
import { deviceIdOf, type ExportedDevice, ImportStatus } from "./wire/operations.ts";

/** How a {@linkcode Finder} sets up the devices that it imports. */
export interface ImportOptions extends Pick<ConnectionOptions, "cancelTimeout" | "keepAlive"> {
  readonly maxTransferSize: number;
  observerFor(info: ExportedDevice): TransferObserver | undefined;
  /** What a device's `close` must wait for besides its connection. */
  released(device: Device): Promise<void> | undefined;
}

/** A device that a filter did not find in the list. Linux leaves one out while it resets it, so this may soon pass. */
export class UnlistedError extends UsbipError {}

/** Finds and imports the device that a selector names. An error's message is a reason, to be put in context. */
export class Finder {
  readonly #server: Server;
  readonly #options: ImportOptions;
  /** Devices found to have another serial number. Looking again would reset them again. */
  readonly #ruledOut: ExportedDevice[] = [];

  constructor(server: Server, options: ImportOptions) {
    this.#server = server;
    this.#options = options;
  }

  /** One attempt. The device comes with its descriptors read, and not yet configured. */
  async find(selector: Selector, signal: AbortSignal): Promise<Device> {
    if (typeof selector === "string") return await this.#import(selector, signal);
    const exported = await requestList(this.#server, signal);
    const candidates = exported.filter((entry) =>
      matchesIds(selector, entry) && !this.#ruledOut.some((other) => isSameDevice(entry, other))
    );
    if (selector.serialNumber === undefined && candidates.length > 1) throw ambiguous(candidates);
    const matches = await this.#importMatches(candidates, selector, signal);
    if (matches.length === 1) return matches[0];
    await closeAll(matches);
    if (matches.length > 1) throw ambiguous(matches.map(({ info }) => info));
    throw new UnlistedError(
      "not-found",
      `no such device is exported (it has ${listed(exported.map(describe))}). Run "usbip bind" there; ` +
        "Linux also lists no device that another client has attached.",
    );
  }

  async #importMatches(candidates: ExportedDevice[], filter: DeviceFilter, signal: AbortSignal): Promise<Device[]> {
    const held: Device[] = [];
    let refusal: UsbipError | undefined;
    for (const candidate of candidates) {
      try {
        held.push(await this.#import(candidate.busId, signal));
        if (await isMatch(held.at(-1)!, filter, signal)) continue;
        this.#ruledOut.push(held.at(-1)!.info);
        await held.pop()!.close();
      } catch (error) {
        // Another candidate may still be the one.
        if (hasCode(error, "busy", "not-found", "refused")) refusal ??= error;
        else throw await closeAll(held).then(() => error);
      }
    }
    if (held.length === 0 && refusal) throw refusal;
    return held;
  }

  async #import(busId: string, signal: AbortSignal): Promise<Device> {
    const result = await requestImport(this.#server, busId, signal);
    if (!result.transport) throw await this.#explainRefusal(result.status, busId, signal);
    const { info, transport } = result;
    const { cancelTimeout, keepAlive, maxTransferSize, observerFor, released } = this.#options;
    const connection = new Connection(transport, {
      name: `${busId} on ${serverName(this.#server)}`,
      deviceId: deviceIdOf(info),
      observer: observerFor(info),
      cancelTimeout,
      keepAlive,
    });
    try {
      const descriptors = await abortable(readDescriptors(connection, info), signal);
      const closed = connection.closed.then(async (cause) => (await released(device), cause));
      const device: Device = new Device({ ...descriptors, connection, info, maxTransferSize, closed });
      return device;
    } catch (error) {
      connection.close();
      throw await connection.closed ?? error;
    }
  }

  async #explainRefusal(status: number, busId: string, signal: AbortSignal): Promise<UsbipError> {
    if (status === ImportStatus.busy) return new UsbipError("busy", "another client has it. Detach it there first.");
    if (status === ImportStatus.deviceError) {
      const advice = `Replug it, or run "usbip unbind -b ${busId}" and "usbip bind -b ${busId}" there.`;
      return new UsbipError("refused", `the server has it in an error state (status 3). ${advice}`);
    }
    if (status === ImportStatus.noDevice) {
      const exported = await requestList(this.#server, signal).catch(() => undefined);
      const others = exported ? ` (it has ${listed(exported.map((entry) => entry.busId))})` : "";
      return new UsbipError("not-found", `no such device is exported${others}. Run "usbip bind -b ${busId}" there.`);
    }
    const advice = "Check that the device is exported and free, and see the server's log.";
    return new UsbipError("refused", `the server refused the import (status ${status}). ${advice}`);
  }
}

/** By the import's own record, since the bus id may have passed to another device after the listing. */
async function isMatch(device: Device, filter: DeviceFilter, signal: AbortSignal): Promise<boolean> {
  if (!matchesIds(filter, device.info)) return false;
  if (filter.serialNumber === undefined) return true;
  return await abortable(device.getString(device.descriptor.serialNumberIndex), signal) === filter.serialNumber;
}

function ambiguous(devices: ExportedDevice[]): UsbipError {
  const advice = "Name one by its bus id or serial number.";
  return new UsbipError("ambiguous", `${devices.length} devices match: ${listed(devices.map(describe))}. ${advice}`);
}

function describe(device: ExportedDevice): string {
  return `${device.busId} (${usbId(device)})`;
}

async function closeAll(devices: Device[]): Promise<void> {
  await Promise.all(devices.map((device) => device.close()));
}
