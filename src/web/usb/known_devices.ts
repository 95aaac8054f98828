import { type AttachOptions, listDevices, type Server, UsbipError } from "../../../mod.ts";
import { isSameDevice } from "../../attach/same_device.ts";
import type { USBDevice } from "./device.ts";
import type { Filters } from "./filters.ts";
import { KnownDevice } from "./known_device.ts";

/** What a {@linkcode KnownDevices} works with. */
export interface KnownDevicesLinks {
  readonly server: Server;
  readonly options: AttachOptions;
  /** Devices outside it do not exist for this list. */
  readonly scope: Filters;
  onDisconnect(device: USBDevice): void;
}

/** The devices of a server, as far as they are known. Call one method at a time. */
export class KnownDevices {
  readonly #links: KnownDevicesLinks;
  /** By bus id. */
  readonly #slots = new Map<string, KnownDevice>();
  /** Those that came after the first list, and have had no connect event. */
  readonly #arrivals = new Set<KnownDevice>();
  #listedBefore = false;

  constructor(links: KnownDevicesLinks) {
    this.#links = links;
  }

  async refresh(): Promise<void> {
    const { server, options, scope } = this.#links;
    const records = (await listDevices(server, options)).filter((record) => scope.mayMatch(record));
    const unlisted = new Set(this.#slots.values());
    for (const record of records) {
      const known = this.#slots.get(record.busId);
      unlisted.delete(known!);
      if (known && isSameDevice(known.record, record)) known.record = record;
      else this.#replace(known, record);
    }
    this.#listedBefore = true;
    await Promise.all([...unlisted].filter(({ held }) => !held).map((slot) => slot.checkPresence()));
  }

  /** A list has failed. Devices that are open may outlive a server that is down, since Linux's kernel serves those. */
  missList(serverIsDown: boolean): void {
    this.#listedBefore = true;
    if (!serverIsDown) return;
    for (const slot of this.#slots.values()) if (!slot.held) slot.disconnect();
  }

  /** Leaves out a device that cannot be looked at, such as one that another client has. */
  async all(): Promise<USBDevice[]> {
    const slots = [...this.#slots.values()].filter(({ forgotten }) => !forgotten);
    const devices = await Promise.all(slots.map((slot) => this.#look(slot).catch(ignoreRefusal)));
    return devices.filter((device) => device !== undefined);
  }

  /** Looks no further than the first match, and at the likeliest first. Notes refusals in `skipped`. */
  async find(filters: Filters, skipped: Map<KnownDevice, UsbipError>): Promise<USBDevice | undefined> {
    const cost = ({ device, record }: KnownDevice): number => device ? -1 : filters.unlikelihood(record);
    const candidates = [...this.#slots.values()].filter(({ record }) => filters.mayMatch(record));
    for (const slot of candidates.sort((a, b) => cost(a) - cost(b))) {
      if ((skipped.get(slot)?.code ?? "busy") !== "busy") continue;
      const device = await this.#look(slot).catch((error) => void skipped.set(slot, asRefusal(error)));
      if (!device || !filters.matches(device)) continue;
      slot.forgotten = false;
      return device;
    }
  }

  /** One that is busy stays for the next call. */
  async takeArrivals(): Promise<USBDevice[]> {
    const devices = [];
    for (const slot of this.#arrivals) {
      const device = await this.#look(slot).catch(asRefusal);
      if (device instanceof UsbipError && device.code === "busy") continue;
      this.#arrivals.delete(slot);
      if (device && !(device instanceof UsbipError)) devices.push(device);
    }
    return devices;
  }

  /** Devices that came while nobody listened are no news to a later listener. */
  dropArrivals(): void {
    this.#arrivals.clear();
  }

  async closeAll(): Promise<void> {
    await Promise.allSettled([...this.#slots.values()].map(({ device }) => device?.close()));
  }

  async #look(slot: KnownDevice): Promise<USBDevice | undefined> {
    const device = await slot.look();
    return slot.connected && this.#links.scope.matches(device) ? device : undefined;
  }

  #replace(known: KnownDevice | undefined, record: KnownDevice["record"]): void {
    const { server, options, scope, onDisconnect } = this.#links;
    known?.disconnect();
    const slot: KnownDevice = new KnownDevice(record, server, options, (device) => {
      this.#slots.delete(record.busId);
      this.#arrivals.delete(slot);
      if (!slot.forgotten && scope.matches(device)) onDisconnect(device);
    });
    this.#slots.set(record.busId, slot);
    if (this.#listedBefore) this.#arrivals.add(slot);
  }
}

/** One device's failure must not hide the others. A bad option, or the end of the `USB`, is every device's. */
function asRefusal(error: unknown): UsbipError {
  if (error instanceof UsbipError && error.code !== "invalid") return error;
  throw error;
}

function ignoreRefusal(error: unknown): undefined {
  asRefusal(error);
}
