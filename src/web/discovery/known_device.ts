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

/** What inspecting a device has shown. */
export interface Description<Entry> {
  readonly profile: Profile;
  readonly entries: Entry[];
}

/**
 * One physical device, from when it appears at a bus id until it leaves. If it is plugged in again, it gets a new
 * object.
 */
export class KnownDevice<Entry> implements DeviceAccess {
  /** Its record in the server's latest list. */
  record: ExportedDevice;
  connected = true;
  readonly forgotten = new Set<unknown>();
  /** Present once the device has been inspected. */
  seen: Description<Entry> | undefined;
  /** When an attach last confirmed that this is still the same physical device. */
  identifiedAt = -Infinity;
  /** Resolves when the latest inspection has detached the device. */
  inspectionEnded: Promise<void> | undefined;
  readonly #links: KnownDeviceLinks<Entry>;
  readonly #import = new SharedImport();
  readonly #watchers = new Set<unknown>();
  /** Its descriptors and strings. A device that is attached later at this bus id is the same one only if they match. */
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
    // Attaching selects the first configuration at no cost. Any other is selected later, once the device is known to be
    // the same one and so to have it.
    const isFirst = configuration !== undefined && configuration === this.#profile?.configurations[0]?.value;
    return this.#import.hold(() => this.#attach({ configuration: isFirst ? undefined : false }), configuration);
  }

  watch(entry: unknown, isListening: boolean): void {
    if (isListening) this.#watchers.add(entry);
    else this.#watchers.delete(entry);
    this.#links.onWatchChange();
  }

  /**
   * Attaches the device to read its names, or to confirm that it is still the same one. It is detached only after the
   * caller's code has run on. So if that code calls `open` straight away, the connection is reused, and Linux does not
   * reset the device in between.
   */
  async inspect(busyTimeout: number | undefined): Promise<void> {
    const { api, options } = this.#links;
    const { device, release } = await this.#import.hold(() => this.#attach({ configuration: false, busyTimeout }));
    try {
      if (!this.seen) {
        const profile = this.#profile ??= await readProfile(device, options.timeout);
        this.seen = { profile, entries: await api.describe(profile, this) };
      }
    } finally {
      this.inspectionEnded = new Promise<void>(afterMicrotasks).then(release);
    }
  }

  /** Tries to attach a device that the list no longer has. The server's refusal tells whether it is busy or gone. */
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
