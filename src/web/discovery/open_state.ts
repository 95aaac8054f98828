import type { Device } from "../../../mod.ts";
import { domError, networkError } from "../platform/dom_error.ts";
import type { DeviceAccess, Hold } from "./web_api.ts";

/** What an entry has while it is open. */
export interface OpenResource {
  close(): Promise<void>;
}

interface Opened<S> {
  readonly session: S;
  readonly hold: Hold;
}

/**
 * Tracks whether a serial port or a HID interface is closed, opening, open or closing. While open it holds the device.
 */
export class OpenState<S extends OpenResource> {
  readonly #access: DeviceAccess;
  readonly #noun: string;
  /** Present until it has closed again. */
  #opening: Promise<Opened<S>> | undefined;
  #closing: Promise<void> | undefined;
  #session: S | undefined;

  /** `noun` is what messages call the entry. */
  constructor(access: DeviceAccess, noun: string) {
    this.#access = access;
    this.#noun = noun;
  }

  /** Present from when it has opened until it begins to close. */
  get session(): S | undefined {
    return this.#closing ? undefined : this.#session;
  }

  checkOpen(): S {
    if (this.session) return this.session;
    throw domError("InvalidStateError", `The ${this.#noun} is not open. Call open() first.`);
  }

  checkRemembered(entry: unknown): void {
    if (!this.#access.forgotten.has(entry)) return;
    throw domError("InvalidStateError", `The ${this.#noun} has been forgotten. Request it again.`);
  }

  checkClosed(): void {
    if (!this.#access.connected) throw domError("NetworkError", `The ${this.#noun} has been disconnected.`);
    if (this.#opening || this.#closing) {
      throw domError("InvalidStateError", `The ${this.#noun} is ${this.#closing ? "still closing" : "open already"}.`);
    }
  }

  async open(configuration: number, start: (device: Device) => Promise<S>): Promise<void> {
    this.checkClosed();
    try {
      this.#session = (await (this.#opening = this.#start(configuration, start))).session;
    } catch (error) {
      this.#opening = undefined;
      throw networkError(error);
    }
  }

  /** May be called at any time, and again. It waits for an `open` that is under way. */
  async close(): Promise<void> {
    if (this.#opening) await (this.#closing ??= this.#end());
  }

  async #start(configuration: number, start: (device: Device) => Promise<S>): Promise<Opened<S>> {
    const hold = await this.#access.hold(configuration);
    try {
      return { session: await start(hold.device), hold };
    } catch (error) {
      await hold.release();
      throw error;
    }
  }

  async #end(): Promise<void> {
    const opened = await this.#opening!.catch(() => undefined);
    try {
      await opened?.session.close();
    } finally {
      await opened?.hold.release();
      this.#opening = this.#closing = this.#session = undefined;
    }
  }
}
