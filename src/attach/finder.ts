import type { Device } from "../device/device.ts";
import { type Advice, withAdvice } from "../support/advice.ts";
import { quoted } from "../support/checks.ts";
import { hasCode, hasStatus, UsbipError } from "../support/errors.ts";
import { listed, usbId } from "../support/text.ts";
import { abortable } from "../support/timers.ts";
import type { Server } from "../transport/server.ts";
import type { ExportedDevice } from "../wire/operations.ts";
import { serverTraits } from "../wire/server_traits.ts";
import { requestList } from "./handshake.ts";
import { bindCommand, importDevice, type ImportOptions } from "./import_device.ts";
import { isSameDevice } from "./same_device.ts";
import { type DeviceFilter, type Ids, matchesIds, type Selector, swapped } from "./selector.ts";

/** Well within the time for an attach, so that one mute device does not hide the others. */
const SERIAL_TIMEOUT = 3000;
/** Milliseconds before a second look at a device whose serial number could not be read, or was another. */
const FIRST_SPAN = { unread: 1000, other: 30_000 };

const TAKEN_OR_UNBOUND =
  "Another client may have it, since Linux lists no device that is in use. To find out, name it " +
  'by its bus id: the server then says that it is busy. Otherwise run "usbip bind" there.';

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
  /** By bus id. */
  readonly #ruledOut = new Map<string, Verdict>();

  constructor(server: Server) {
    this.#server = server;
  }

  /** One attempt. The device comes with its descriptors read, and perhaps configured. */
  async find(selector: Selector, options: ImportOptions): Promise<Device> {
    if (typeof selector === "string") return await importDevice(this.#server, selector, options, () => true);
    const { signal } = options;
    const exported = await requestList(this.#server, signal).catch((error) => {
      // The server may come back with other devices.
      this.#ruledOut.clear();
      throw error;
    });
    const named = exported.filter((entry) => matchesIds(selector, entry));
    if (selector.serialNumber === undefined && named.length > 1) {
      throw ambiguous(named, { key: "choose-device", text: "its bus id or serial number" });
    }
    const candidates = (named.length > 0 ? named : exported.filter((entry) => mayBeSwapped(selector, entry)))
      .filter((entry) => (this.#verdictOn(entry)?.until ?? 0) <= performance.now());
    const matches = await this.#importMatches(candidates, selector, options);
    if (matches.length === 1) return matches[0];
    await closeAll(matches);
    if (matches.length > 1) {
      throw ambiguous(matches.map(({ info }) => info), { key: "choose-bus-id", text: "its bus id" });
    }
    const others = exported.flatMap((entry) => this.#verdictOn(entry) ?? []).map(({ info, serialNumber }) =>
      `${info.busId} has ${serialNumber === undefined ? "none that can be read" : quoted(serialNumber)}`
    );
    if (others.length > 0) {
      throw new UnlistedError("not-found", `no free device has that serial number (${listed(others)}).`);
    }
    const advice = bindCommand(exported) === "usbip bind" ? TAKEN_OR_UNBOUND : `Run "${bindCommand(exported)}" there.`;
    throw new UnlistedError(
      "not-found",
      `no such device is exported (it has ${listed(exported.map(describe))}). ${advice}`,
    );
  }

  async #importMatches(candidates: ExportedDevice[], filter: DeviceFilter, options: ImportOptions): Promise<Device[]> {
    const { signal } = options;
    const matches: Device[] = [];
    let refusal: UsbipError | undefined;
    for (const entry of candidates) {
      // The descriptor decides, since the bus id may have passed to another device after the listing. Ids that were
      // copied from a list in the wrong byte order name the device too.
      const hasIds = (descriptor: Ids): boolean =>
        matchesIds(filter, descriptor) || (matchesIds(filter, entry) && matchesIds(entry, swapped(descriptor)));
      const isSurely = (descriptor: Ids): boolean => filter.serialNumber === undefined && hasIds(descriptor);
      let device: Device | undefined;
      try {
        device = await importDevice(this.#server, entry.busId, options, isSurely);
        if (!hasIds(device.descriptor)) {
          const reason = `${entry.busId} is listed as ${usbId(entry)}, but its descriptor has ${
            usbId(device.descriptor)
          }.`;
          throw new UnlistedError("not-found", `${reason} Name it by its bus id, if it is the one.`);
        }
        if (await this.#hasSerialNumber(device, filter, signal)) matches.push(device);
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

  async #hasSerialNumber(device: Device, filter: DeviceFilter, signal: AbortSignal): Promise<boolean> {
    const { info, descriptor: { serialNumberIndex } } = device;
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
}

/** Looking resets a device, so it is not done on a server that is known to get its records right. */
function mayBeSwapped(filter: DeviceFilter, entry: ExportedDevice): boolean {
  return serverTraits(entry).maySwapIds && matchesIds(filter, swapped(entry));
}

function ambiguous(devices: ExportedDevice[], advice: Advice): UsbipError {
  const message = `${devices.length} devices match: ${listed(devices.map(describe))}. Name one by ${advice.text}.`;
  return withAdvice(new UsbipError("ambiguous", message), { ...advice, subject: devices[0].busId });
}

function describe(device: ExportedDevice): string {
  return `${device.busId} (${usbId(device)})`;
}

async function closeAll(devices: Device[]): Promise<void> {
  await Promise.all(devices.map((device) => device.close()));
}
