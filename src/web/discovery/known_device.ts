import { attach, type AttachOptions, type Device, type ExportedDevice, type Server, UsbipError } from "../../../mod.ts";
import { hasCode } from "../../support/errors.ts";
import { afterMicrotasks } from "../../support/timers.ts";
import { fitsProfile, type Profile, readProfile, serialNumberOf } from "./profile.ts";
import { SharedImport } from "./shared_import.ts";
import type { DeviceAccess, Hold, WebApi } from "./web_api.ts";

/** What a {@linkcode KnownDevice} works with. */
export interface KnownDeviceLinks<Entry> {
  readonly server: Server;
  readonly options: AttachOptions;
  readonly api: WebApi<Entry>;
  /** `replaced` is true if another device has been seen at its bus id. */
  onGone(replaced: boolean): void;
  onWatchChange(): void;
}

/** The outcome of a look. */
export interface Sighting<Entry> {
  readonly profile: Profile;
  readonly entries: Entry[];
}

/** One stay of one unit at a bus id. A replug starts a new one. */
export class KnownDevice<Entry> implements DeviceAccess {
  /** The latest from a list. */
  record: ExportedDevice;
  connected = true;
  readonly forgotten = new Set<unknown>();
  /** Present once the device has been looked at. */
  seen: Sighting<Entry> | undefined;
  /** When an import last showed which unit this is. */
  identifiedAt = -Infinity;
  /** Resolves when the latest look has let go of the device. */
  lookEnded: Promise<void> | undefined;
  readonly #links: KnownDeviceLinks<Entry>;
  readonly #import = new SharedImport();
  readonly #watchers = new Set<unknown>();
  /** What each later import must fit. */
  #profile: Profile | undefined;

  constructor(record: ExportedDevice, links: KnownDeviceLinks<Entry>) {
    this.record = record;
    this.#links = links;
  }

  get held(): boolean {
    return this.#import.held;
  }

  get watched(): boolean {
    return this.#watchers.size > 0;
  }

  hold(configuration: number | undefined): Promise<Hold> {
    // Attaching selects the first configuration in no extra round trip. Another might be missing from another unit.
    const isFirst = configuration !== undefined && configuration === this.#profile?.configurations[0]?.value;
    return this.#import.hold(() => this.#attach({ configuration: isFirst ? undefined : false }), configuration);
  }

  watch(entry: unknown, isListening: boolean): void {
    if (isListening) this.#watchers.add(entry);
    else this.#watchers.delete(entry);
    this.#links.onWatchChange();
  }

  /**
   * Imports the device, to describe it or to see that it is still the same unit. The import lasts until the caller's
   * continuations have run, so an `open` that follows at once takes it over, with no reset in between.
   */
  async look(busyTimeout: number | undefined): Promise<void> {
    const { api, options } = this.#links;
    const { device, release } = await this.#import.hold(() => this.#attach({ configuration: false, busyTimeout }));
    try {
      if (!this.seen) {
        const profile = this.#profile ??= await readProfile(device, options.timeout);
        this.seen = { profile, entries: await api.describe(profile, this) };
      }
    } finally {
      this.lookEnded = new Promise<void>(afterMicrotasks).then(release);
    }
  }

  /** For a device that is not listed. The refusal tells one that is busy from one that is gone, and resets neither. */
  async checkPresence(): Promise<void> {
    await this.#import.hold(() => this.#attach({ configuration: false, busyTimeout: 0 }))
      .then((hold) => hold.release(), () => {});
  }

  disconnect(replaced = false): void {
    if (!this.connected) return;
    this.connected = false;
    this.#links.onGone(replaced);
  }

  async #attach(choices: AttachOptions): Promise<Device> {
    const { server, options } = this.#links;
    const { busId } = this.record;
    if (!this.connected) throw new UsbipError("not-found", `The device at ${busId} has been disconnected.`);
    let device: Device | undefined;
    try {
      const readsSerialNumber = this.#profile && serialNumberOf(this.#profile) !== undefined;
      device = await attach(server, busId, { ...options, ...choices, readsSerialNumber });
      if (!await this.#isSameUnit(device)) throw new UsbipError("not-found", `Another device is at ${busId} now.`);
    } catch (error) {
      await device?.close();
      if (hasCode(error, "not-found")) this.disconnect(device !== undefined);
      throw error;
    }
    this.identifiedAt = performance.now();
    device.closed.then((cause) => cause && this.disconnect());
    return device;
  }

  /** Equal records prove little: usbipd-win numbers a device by its port, and Linux counts anew after a restart. */
  async #isSameUnit(device: Device): Promise<boolean> {
    if (!this.#profile) return true;
    if (!fitsProfile(device, this.#profile)) return false;
    const serialNumber = serialNumberOf(this.#profile);
    if (serialNumber === undefined || serialNumber === device.serialNumberAtImport) return true;
    const { timeout } = this.#links.options;
    return serialNumber === await device.getString(device.descriptor.serialNumberIndex, { timeout });
  }
}
