import { Connection, type ConnectionOptions } from "../connection/connection.ts";
import type { TransferObserver } from "../connection/transfer.ts";
import { Device } from "../device/device.ts";
import { readDescriptors } from "../device/read_descriptors.ts";
import { quoted } from "../support/checks.ts";
import { hasCode, hasStatus, UsbipError } from "../support/errors.ts";
import { listed, usbId } from "../support/text.ts";
import { abortable } from "../support/timers.ts";
import { type Server, serverName } from "../transport/server.ts";
import { deviceIdOf, type ExportedDevice, ImportStatus } from "../wire/operations.ts";
import { serverTraits } from "../wire/server_traits.ts";
import { requestImport, requestList } from "./handshake.ts";
import { isSameDevice } from "./same_device.ts";
import { type DeviceFilter, matchesIds, type Selector } from "./selector.ts";

/** Well within the time for an attach, so that one mute device does not hide the others. */
const SERIAL_TIMEOUT = 3000;
/** Milliseconds before a second look at a device whose serial number could not be read, or was another. */
const FIRST_SPAN = { unread: 1000, other: 30_000 };

/** How a {@linkcode Finder} sets up the devices that it imports. */
export interface ImportOptions extends Pick<ConnectionOptions, "cancelTimeout" | "keepAlive" | "quietTime"> {
  readonly maxTransferSize: number;
  observerFor(info: ExportedDevice): TransferObserver | undefined;
  /** What a device's `close` must wait for besides its connection. */
  released(device: Device): Promise<void> | undefined;
}

/** A device that a filter did not find in the list. Linux leaves one out while it resets it, so this may soon pass. */
export class UnlistedError extends UsbipError {}

/**
 * A device that did not give the serial number. Looking again resets it again, so that is done ever more seldom. It is
 * done all the same, since a restarted server or a reflashed device may give an equal record.
 */
interface Verdict {
  readonly info: ExportedDevice;
  readonly serialNumber: string | undefined;
  readonly span: number;
  readonly until: number;
}

/** Finds and imports the device that a selector names. An error's message is a reason, to be put in context. */
export class Finder {
  readonly #server: Server;
  readonly #options: ImportOptions;
  /** By bus id. */
  readonly #ruledOut = new Map<string, Verdict>();

  constructor(server: Server, options: ImportOptions) {
    this.#server = server;
    this.#options = options;
  }

  /** One attempt. The device comes with its descriptors read, and not yet configured. */
  async find(selector: Selector, signal: AbortSignal): Promise<Device> {
    if (typeof selector === "string") return await this.#import(selector, signal);
    const exported = await requestList(this.#server, signal).catch((error) => {
      // The server may come back with other devices.
      this.#ruledOut.clear();
      throw error;
    });
    const candidates = exported.filter((entry) =>
      matchesIds(selector, entry) && (this.#verdictOn(entry)?.until ?? 0) <= performance.now()
    );
    if (selector.serialNumber === undefined && candidates.length > 1) throw ambiguous(candidates);
    const matches = await this.#importMatches(candidates, selector, signal);
    if (matches.length === 1) return matches[0];
    await closeAll(matches);
    if (matches.length > 1) throw ambiguous(matches.map(({ info }) => info));
    const others = exported.flatMap((entry) => this.#verdictOn(entry) ?? []).map(({ info, serialNumber }) =>
      `${info.busId} has ${serialNumber === undefined ? "none that can be read" : quoted(serialNumber)}`
    );
    if (others.length > 0) {
      throw new UnlistedError("not-found", `no free device has that serial number (${listed(others)}).`);
    }
    throw new UnlistedError(
      "not-found",
      `no such device is exported (it has ${listed(exported.map(describe))}). Run "usbip bind" there; ` +
        "Linux also lists no device that another client has attached.",
    );
  }

  async #importMatches(candidates: ExportedDevice[], filter: DeviceFilter, signal: AbortSignal): Promise<Device[]> {
    const matches: Device[] = [];
    let refusal: UsbipError | undefined;
    for (const { busId } of candidates) {
      let device: Device | undefined;
      try {
        device = await this.#import(busId, signal);
        if (await this.#isMatch(device, filter, signal)) matches.push(device);
        else await device.close();
      } catch (error) {
        await device?.close();
        // Another candidate may still be the one.
        if (hasCode(error, "busy", "not-found", "refused", "closed", "transfer") && !signal.aborted) refusal ??= error;
        else throw await closeAll(matches).then(() => error);
      }
    }
    if (matches.length === 0 && refusal) throw refusal;
    return matches;
  }

  /** By the import's own record, since the bus id may have passed to another device after the listing. */
  async #isMatch(device: Device, filter: DeviceFilter, signal: AbortSignal): Promise<boolean> {
    const { info, descriptor: { serialNumberIndex } } = device;
    if (!matchesIds(filter, info)) return false;
    if (filter.serialNumber === undefined) return true;
    const serialNumber = await abortable(device.getString(serialNumberIndex, { timeout: SERIAL_TIMEOUT }), signal)
      .catch((error) => {
        if (!hasStatus(error, "timeout")) throw error;
        return undefined;
      });
    if (serialNumber === filter.serialNumber) return true;
    const isUnread = serialNumber === undefined && serialNumberIndex !== 0;
    const span = Math.max(2 * (this.#verdictOn(info)?.span ?? 0), FIRST_SPAN[isUnread ? "unread" : "other"]);
    this.#ruledOut.set(info.busId, { info, serialNumber, span, until: performance.now() + span });
    return false;
  }

  #verdictOn(record: ExportedDevice): Verdict | undefined {
    const verdict = this.#ruledOut.get(record.busId);
    return verdict && isSameDevice(verdict.info, record) ? verdict : undefined;
  }

  async #import(busId: string, signal: AbortSignal): Promise<Device> {
    const result = await requestImport(this.#server, busId, signal);
    if (!result.transport) throw await this.#explainRefusal(result.status, busId, signal);
    const { info, transport } = result;
    const { cancelTimeout, keepAlive, quietTime, maxTransferSize, observerFor, released } = this.#options;
    const connection = new Connection(transport, {
      name: `${busId} on ${serverName(this.#server)}`,
      deviceId: deviceIdOf(info),
      observer: observerFor(info),
      cancelTimeout,
      keepAlive,
      quietTime: quietTime ?? (serverTraits(info).crashesOnRacingUnlink ? undefined : 0),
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
      return new UsbipError("not-found", `no such device is exported${others}. ${adviceForMissing(busId)}`);
    }
    const advice = "Check that the device is exported and free, and see the server's log.";
    return new UsbipError("refused", `the server refused the import (status ${status}). ${advice}`);
  }
}

function adviceForMissing(busId: string): string {
  if (busId.includes(":")) return "A string is a bus id. To choose by ids, give { vendorId, productId }.";
  return /^\d+-\d/.test(busId)
    ? `Run "usbip bind -b ${busId}" there.`
    : "Name the device by one of its server's bus ids.";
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
