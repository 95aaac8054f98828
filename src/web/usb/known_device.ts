import { attach, type AttachOptions, type Device, type ExportedDevice, type Server, UsbipError } from "../../../mod.ts";
import { isSameDevice } from "../../attach/same_device.ts";
import { type DeviceLinks, USBDevice } from "./device.ts";
import { profileFromRecord, readProfile } from "./profile.ts";

/** One stay of a device at a bus id. A replug starts a new one. */
export class KnownDevice implements DeviceLinks {
  /** The latest from a list. */
  record: ExportedDevice;
  connected = true;
  forgotten = false;
  /** Present once the device has been looked at. */
  device: USBDevice | undefined;
  readonly #server: Server;
  readonly #options: AttachOptions;
  readonly #onGone: (device: USBDevice) => void;
  /** Our own imports, begun or complete. */
  #holds = 0;

  constructor(record: ExportedDevice, server: Server, options: AttachOptions, onGone: (device: USBDevice) => void) {
    this.record = record;
    this.#server = server;
    this.#options = { ...options, configuration: false };
    this.#onGone = onGone;
  }

  /** Whether we have the device. Its connection then tells of an unplug. */
  get held(): boolean {
    return this.#holds > 0;
  }

  async import(busyTimeout = this.#options.busyTimeout): Promise<Device> {
    this.#holds++;
    try {
      const device = await attach(this.#server, this.record.busId, { ...this.#options, busyTimeout });
      if (!isSameDevice(device.info, this.record)) {
        await device.close();
        throw new UsbipError("not-found", `The device at ${this.record.busId} has been replugged.`);
      }
      device.closed.then((cause) => {
        this.#holds--;
        if (cause) this.disconnect();
      });
      return device;
    } catch (error) {
      this.#holds--;
      if (error instanceof UsbipError && error.code === "not-found") this.disconnect();
      throw error;
    }
  }

  /** Imports the device once in its stay, since Linux resets it afterwards. */
  async look(): Promise<USBDevice> {
    if (this.device) return this.device;
    await using imported = await this.import(0);
    return this.device = new USBDevice(await readProfile(imported, this.#options.timeout), this);
  }

  /** For a device that is not listed. The refusal tells one that is busy from one that is gone, and resets neither. */
  async checkPresence(): Promise<void> {
    await this.import(0).then((device) => device.close(), () => {});
  }

  disconnect(): void {
    if (!this.connected) return;
    this.connected = false;
    this.#onGone(this.device ?? new USBDevice(profileFromRecord(this.record), this));
  }
}
