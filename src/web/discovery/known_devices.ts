import { type ExportedDevice, listDevices, UsbipError } from "../../../mod.ts";
import { isSameDevice } from "../../attach/same_device.ts";
import { usbId } from "../../support/text.ts";
import type { Filters } from "./filters.ts";
import { type Description, KnownDevice, type KnownDeviceLinks } from "./known_device.ts";
import { profileFromRecord } from "./profile.ts";

/** As the `since` of an inspection: any earlier one will do. */
const ANY_TIME = 0;

/** What {@linkcode KnownDevices} works with. */
export interface KnownDevicesLinks<Entry> extends Omit<KnownDeviceLinks<Entry>, "onGone"> {
  onDisconnect(entry: Entry): void;
}

/** A request for a device, which may take several lists. */
export interface Search<Entry> {
  readonly filters: Filters<Entry>;
  readonly startedAt: number;
  /** The devices that could not be inspected, and why. */
  readonly refusals: Map<KnownDevice<Entry>, UsbipError>;
}

/** The devices of a server, as far as they are known. Call one method at a time. */
export class KnownDevices<Entry extends AsyncDisposable> {
  readonly #links: KnownDevicesLinks<Entry>;
  readonly #byBusId = new Map<string, KnownDevice<Entry>>();
  /** Those that came after the first list, and have had no connect event. */
  readonly #arrivals = new Set<KnownDevice<Entry>>();
  /**
   * Devices that were found where another was expected. Finding that out made Linux reset them, so they are busy at
   * first.
   */
  readonly #successors = new WeakSet<KnownDevice<Entry>>();
  #listedBefore = false;

  constructor(links: KnownDevicesLinks<Entry>) {
    this.#links = links;
  }

  /** Whether an entry has a `disconnect` listener of its own. */
  get watched(): boolean {
    return this.#devices.some(({ watched }) => watched);
  }

  async refresh(): Promise<void> {
    const { server, options, api } = this.#links;
    await this.#inspectionsEnded();
    const records = (await listDevices(server, options)).filter((record) => api.scope.mayMatch(record));
    const unlisted = new Set(this.#devices);
    for (const record of records) {
      const known = this.#byBusId.get(record.busId);
      unlisted.delete(known!);
      if (known && isSameDevice(known.record, record)) known.record = record;
      else {
        known?.disconnect();
        this.#add(record);
      }
    }
    this.#listedBefore = true;
    await Promise.all([...unlisted].filter(({ held }) => !held).map((known) => known.checkPresence()));
  }

  /** A list has failed. Devices that are open may outlive a server that is down, since Linux's kernel serves those. */
  missList(serverIsDown: boolean): void {
    this.#listedBefore = true;
    if (!serverIsDown) return;
    for (const known of this.#devices) if (!known.held) known.disconnect();
  }

  /** Leaves out a device that cannot be inspected, such as one that another client has. */
  async all(): Promise<Entry[]> {
    const devices = await Promise.all(
      this.#devices.map((known) => this.#inspect(known, ANY_TIME).catch(ignoreRefusal)),
    );
    return devices.flatMap((known) => known ? this.#remembered(known) : []);
  }

  /**
   * Gives the entries for a request, or none. It inspects the likeliest device first, and stops at the first match. If
   * the request names a serial number, devices are inspected afresh, since two of a kind may have changed places.
   */
  async find({ filters, startedAt, refusals }: Search<Entry>): Promise<Entry[]> {
    const since = filters.namesSerialNumber || this.#links.api.scope.namesSerialNumber ? startedAt : ANY_TIME;
    const matchesOf = (known: KnownDevice<Entry>): Entry[] =>
      this.#inScope(known.seen).filter((entry) => filters.matches(entry, known.seen!.profile));
    const rank = (known: KnownDevice<Entry>): number => {
      if (!known.seen) return filters.unlikelihood(known.record);
      return matchesOf(known).length > 0 ? -1 : 3;
    };
    const candidates = this.#devices.filter(({ record }) => filters.mayMatch(record));
    for (const candidate of candidates.sort((a, b) => rank(a) - rank(b))) {
      if ((refusals.get(candidate)?.code ?? "busy") !== "busy") continue;
      const known = await this.#inspect(candidate, since).catch((error) =>
        void refusals.set(candidate, asRefusal(error))
      );
      if (!known?.connected || matchesOf(known).length === 0) continue;
      const matches = matchesOf(known);
      const given = this.#links.api.givesWholeDevice ? [...matches, ...this.#inScope(known.seen)] : [matches[0]];
      for (const entry of given) known.forgotten.delete(entry);
      return [...new Set(given)];
    }
    return [];
  }

  /** Gives the entries of the devices that have newly appeared. A device that is busy is left for the next call. */
  async takeArrivals(): Promise<Entry[]> {
    const entries = [];
    for (const arrival of this.#arrivals) {
      const outcome = await this.#inspect(arrival, ANY_TIME).catch(asRefusal);
      if (outcome instanceof UsbipError && outcome.code === "busy") continue;
      this.#arrivals.delete(arrival);
      if (outcome === arrival) entries.push(...this.#remembered(arrival));
    }
    return entries;
  }

  /** Devices that came while nobody listened are no news to a later listener. */
  dropArrivals(): void {
    this.#arrivals.clear();
  }

  async closeAll(): Promise<void> {
    const entries = this.#devices.flatMap(({ seen }) => seen?.entries ?? []);
    await Promise.allSettled([this.#inspectionsEnded(), ...entries.map((entry) => entry[Symbol.asyncDispose]())]);
  }

  get #devices(): KnownDevice<Entry>[] {
    return [...this.#byBusId.values()];
  }

  #inspectionsEnded(): Promise<unknown> {
    return Promise.all(this.#devices.map(({ inspectionEnded }) => inspectionEnded));
  }

  /**
   * Inspects a device, unless that was done after the time `since`: Linux resets it after each inspection. If another
   * device has taken its bus id, that one is inspected and returned.
   */
  async #inspect(known: KnownDevice<Entry>, since: number): Promise<KnownDevice<Entry>> {
    if (known.seen && known.identifiedAt >= since) return known;
    try {
      await known.inspect(this.#successors.delete(known) ? this.#links.options.busyTimeout : 0);
    } catch (error) {
      asRefusal(error);
      // Another client may have it. What was seen before still stands, and `open` checks it.
      if (known.seen && known.connected) return known;
      const successor = this.#byBusId.get(known.record.busId);
      if (!successor || successor === known) throw error;
      return await this.#inspect(successor, since);
    }
    return known;
  }

  #inScope(description: Description<Entry> | undefined): Entry[] {
    return description?.entries.filter((entry) => this.#links.api.scope.matches(entry, description.profile)) ?? [];
  }

  #remembered({ connected, seen, forgotten }: KnownDevice<Entry>): Entry[] {
    return connected ? this.#inScope(seen).filter((entry) => !forgotten.has(entry)) : [];
  }

  #add(record: ExportedDevice): KnownDevice<Entry> {
    const onGone = (replaced: boolean): void => this.#remove(known, replaced);
    const known: KnownDevice<Entry> = new KnownDevice(record, { ...this.#links, onGone });
    this.#byBusId.set(record.busId, known);
    if (this.#listedBefore) this.#arrivals.add(known);
    return known;
  }

  #remove(known: KnownDevice<Entry>, replaced: boolean): void {
    const { api, onDisconnect, onWatchChange } = this.#links;
    const { record, forgotten } = known;
    this.#byBusId.delete(record.busId);
    // Linux may list a device for a moment after its connection has ended. A device that had no connect event gets no
    // disconnect event.
    const isUnheardOf = this.#arrivals.delete(known) && !known.seen;
    if (replaced) {
      // Two devices with the same ids may have changed places, so none of them counts as identified any longer.
      const alike = this.#devices.filter((other) => usbId(other.record) === usbId(record));
      for (const other of alike) other.identifiedAt = -Infinity;
      this.#successors.add(this.#add(record));
    }
    const profile = profileFromRecord(record);
    const seen = known.seen ?? { profile, entries: api.describeUnseen?.(profile, known) ?? [] };
    for (const entry of isUnheardOf ? [] : this.#inScope(seen)) if (!forgotten.has(entry)) onDisconnect(entry);
    onWatchChange();
  }
}

/** One device's failure must not hide the others. A bad option, or the end of the API's object, is every device's. */
function asRefusal(error: unknown): UsbipError {
  if (error instanceof UsbipError && error.code !== "invalid") return error;
  throw error;
}

function ignoreRefusal(error: unknown): undefined {
  asRefusal(error);
}
