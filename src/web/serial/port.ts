import type { SerialInputSignals, SerialOutputSignals } from "../../drivers/serial/mod.ts";
import { ConnectionEventTarget } from "../discovery/connection_events.ts";
import { OpenState } from "../discovery/open_state.ts";
import type { Profile } from "../discovery/profile.ts";
import type { DeviceAccess } from "../discovery/web_api.ts";
import type { Bytes } from "../platform/buffer_source.ts";
import { networkError } from "../platform/dom_error.ts";
import { deviceLost } from "./stream_errors.ts";
import { checkSerialOptions, convertSerialOptions, type SerialOptions } from "./options.ts";
import { type PortChoice, PortSession } from "./port_session.ts";

/** Which device a port belongs to. */
export interface SerialPortInfo {
  /** idVendor. */
  usbVendorId: number;
  /** idProduct. */
  usbProductId: number;
}

/**
 * Where a port is in its device.
 * @internal
 */
export interface PortPlace extends PortChoice {
  readonly configuration: number;
}

/** A standard Web Serial port. A `disconnect` listener on it polls the server, as one on its `Serial` does. */
export class SerialPort extends ConnectionEventTarget<Event> implements AsyncDisposable {
  readonly #info: SerialPortInfo;
  readonly #place: PortPlace;
  readonly #access: DeviceAccess;
  readonly #state: OpenState<PortSession>;

  /**
   * Use `getPorts` or `requestPort`.
   * @internal
   */
  constructor({ descriptor }: Profile, place: PortPlace, access: DeviceAccess) {
    super();
    this.#info = { usbVendorId: descriptor.vendorId, usbProductId: descriptor.productId };
    this.#place = place;
    this.#access = access;
    this.#state = new OpenState(access, "port");
  }

  /** Whether the device is still there, as far as is known. One that comes back has a new port. */
  get connected(): boolean {
    return this.#access.connected;
  }

  /** A byte stream, or `null` if the port is closed or lost. After a cancel or a line error this gives a fresh one. */
  get readable(): ReadableStream<Uint8Array> | null {
    return this.#liveSession?.input.stream ?? null;
  }

  /** `null` if the port is closed or lost. After a close, an abort or a failure this gives a fresh stream. */
  get writable(): WritableStream<Bytes> | null {
    return this.#liveSession?.output.stream ?? null;
  }

  /** The ids of the port's device. */
  getInfo(): SerialPortInfo {
    return { ...this.#info };
  }

  /**
   * Imports the device unless another of its ports is open, sets the line coding, and raises DTR and RTS.
   *
   * @throws {DOMException} `InvalidStateError` unless it is closed; `NetworkError`.
   * @throws {TypeError} For a bad option.
   */
  async open(options: SerialOptions): Promise<void> {
    const checked = convertSerialOptions(options);
    this.#state.checkRemembered(this);
    this.#state.checkClosed();
    checkSerialOptions(checked);
    await this.#state.open(this.#place.configuration, (device) => PortSession.open(device, this.#place, checked));
  }

  /**
   * Sets the lines that are given: DTR and RTS in one request, and then the break state.
   *
   * @throws {DOMException} `InvalidStateError` unless it is open; `NetworkError`.
   */
  async setSignals(signals: SerialOutputSignals = {}): Promise<void> {
    const { port } = this.#state.checkOpen();
    const names = ["dataTerminalReady", "requestToSend", "break"] as const;
    const given = names.filter((name) => signals?.[name] !== undefined).map((name) => [name, Boolean(signals[name])]);
    if (given.length === 0) throw new TypeError("Give dataTerminalReady, requestToSend or break.");
    await port.setSignals(Object.fromEntries(given)).catch((error) => Promise.reject(networkError(error)));
  }

  /**
   * The lines that the device drives.
   *
   * @throws {DOMException} `InvalidStateError` unless it is open; `NetworkError`.
   */
  async getSignals(): Promise<SerialInputSignals> {
    const { port } = this.#state.checkOpen();
    if (!this.connected) throw deviceLost();
    return { ...await port.getSignals().catch((error) => Promise.reject(networkError(error))) };
  }

  /**
   * Ends both streams, lowers DTR and RTS, and lets go of the device. Rejects if a stream is locked.
   *
   * @throws {DOMException} `InvalidStateError` unless it is open.
   * @throws {TypeError} If a stream is locked.
   */
  async close(): Promise<void> {
    const { input, output } = this.#state.checkOpen();
    if (this.connected && (input.locked || output.locked)) {
      throw new TypeError(`The port's ${input.locked ? "readable" : "writable"} is locked. Call releaseLock() first.`);
    }
    await this[Symbol.asyncDispose]();
  }

  /** Closes the port, and leaves it out of `getPorts` until `requestPort` gives it again. */
  async forget(): Promise<void> {
    this.#access.forgotten.add(this);
    this.#state.session?.endStreams(deviceLost());
    await this.#state.close();
  }

  /** Closes the port if it is open, even while its streams are locked. */
  [Symbol.asyncDispose](): Promise<void> {
    if (!this.connected) this.#state.session?.endStreams(deviceLost());
    return this.#state.close();
  }

  /** @ignore */
  protected override listenersChanged(): void {
    this.#access.watch(this, this.hasListener("disconnect"));
  }

  get #liveSession(): PortSession | undefined {
    return this.connected ? this.#state.session : undefined;
  }
}
