import { getEventListeners } from "node:events";
import { setTimeout as sleep } from "node:timers/promises";
import { type AttachOptions, type Server, UsbipError } from "../../../mod.ts";
import { TaskQueue } from "../../support/task_queue.ts";
import type { USBDevice } from "./device.ts";
import { domError, translated } from "./errors.ts";
import { Filters, type USBDeviceFilter, type USBDeviceRequestOptions } from "./filters.ts";
import type { KnownDevice } from "./known_device.ts";
import { KnownDevices } from "./known_devices.ts";

const DEFAULT_POLL_INTERVAL = 1000;
const DEFAULT_BUSY_TIMEOUT = 3000;
const RELIST_DELAY = 100;
/** One lost list must not cost a driver its device objects. */
const FAILED_POLLS_TO_DISCONNECT = 3;

/** Options of {@linkcode createUSB}. Those that it shares with `attach` apply to every device. */
export interface USBOptions
  extends Pick<AttachOptions, "timeout" | "busyTimeout" | "cancelTimeout" | "keepAlive" | "maxTransferSize"> {
  /** The devices that may be seen, in place of a browser's permissions: all by default. */
  filters?: USBDeviceFilter[];
  /** Milliseconds between lists while there is a listener: 1 s by default. */
  pollInterval?: number;
}

/** A `connect` or `disconnect` event. */
export class USBConnectionEvent extends Event {
  /** The device that came or went. */
  readonly device: USBDevice;

  /** Makes an event. */
  constructor(type: string, init: EventInit & { device: USBDevice }) {
    super(type, init);
    this.device = init.device;
  }
}

type Handler = ((event: USBConnectionEvent) => unknown) | null;

/**
 * The `navigator.usb` of a server.
 *
 * @example
 * ```ts
 * import { loopbackDevice, serve } from "@usbip/client/testing";
 * import { createUSB } from "@usbip/client/webusb";
 * import assert from "node:assert/strict";
 *
 * await using server = serve([loopbackDevice()]);
 * await using usb = createUSB(server.address);
 *
 * const device = await usb.requestDevice({ filters: [{ vendorId: 0x1209 }] });
 * await device.open();
 * await device.claimInterface(0);
 * await device.transferOut(2, Uint8Array.of(7));
 * assert.equal((await device.transferIn(1, 512, { timeout: 1000 })).data?.getUint8(0), 7);
 * ```
 */
export function createUSB(server: Server, options: USBOptions = {}): USB {
  return new USB(server, options);
}

/** A server's devices. While it has a `connect` or `disconnect` listener it polls, which keeps the process alive. */
export class USB extends EventTarget implements AsyncDisposable {
  readonly #known: KnownDevices;
  readonly #tasks = new TaskQueue();
  readonly #lifetime = new AbortController();
  readonly #pollInterval: number;
  readonly #busyTimeout: number;
  readonly #handlers = { connect: null as Handler, disconnect: null as Handler };
  #polling: AbortController | undefined;
  #failedPolls = 0;

  /**
   * Use `createUSB`.
   * @internal
   */
  constructor(server: Server, { filters = [], pollInterval = DEFAULT_POLL_INTERVAL, ...rest }: USBOptions) {
    super();
    if (!(pollInterval >= 1 && pollInterval < 2 ** 31)) throw new TypeError("pollInterval must be in milliseconds.");
    this.#pollInterval = pollInterval;
    this.#busyTimeout = rest.busyTimeout ?? DEFAULT_BUSY_TIMEOUT;
    this.#known = new KnownDevices({
      server,
      options: { ...rest, signal: this.#lifetime.signal },
      scope: new Filters({ filters }),
      onDisconnect: (device) => this.#announce("disconnect", device),
    });
  }

  // The getters are typed loosely, so that this class is assignable to the `USB` of @types/w3c-web-usb.

  /** A handler for `connect` events. */
  get onconnect(): ((event: Event) => unknown) | null {
    return this.#handlers.connect as EventListener | null;
  }

  set onconnect(handler: ((event: USBConnectionEvent) => unknown) | null) {
    this.#setHandler("connect", handler);
  }

  /** A handler for `disconnect` events. */
  get ondisconnect(): ((event: Event) => unknown) | null {
    return this.#handlers.disconnect as EventListener | null;
  }

  set ondisconnect(handler: ((event: USBConnectionEvent) => unknown) | null) {
    this.#setHandler("disconnect", handler);
  }

  /** Every device that can be seen. Each is imported once, to read its descriptors and strings. */
  getDevices(): Promise<USBDevice[]> {
    return this.#refreshed(() => this.#known.all());
  }

  /** The first device that matches, in place of a user's choice. Rejects with `NotFoundError` if none does. */
  async requestDevice(options?: USBDeviceRequestOptions): Promise<USBDevice> {
    const filters = new Filters(options);
    const skipped = new Map<KnownDevice, UsbipError>();
    // Linux lists no device while it resets it after another client.
    for (const giveUpAt = performance.now() + this.#busyTimeout;; await sleep(RELIST_DELAY)) {
      const device = await this.#refreshed(() => this.#known.find(filters, skipped));
      if (device) return device;
      if (performance.now() >= giveUpAt) break;
    }
    const [cause] = skipped.values();
    const reason = cause?.message ?? "Check that it is exported, and that no other client has it.";
    throw domError("NotFoundError", `No device matches the filters. ${reason}`, cause);
  }

  /** Listens for `connect` or `disconnect`, and starts polling. */
  override addEventListener(
    type: "connect" | "disconnect",
    listener: (event: USBConnectionEvent) => unknown,
    options?: boolean | AddEventListenerOptions,
  ): void;
  /** Listens for any event. */
  override addEventListener(...parameters: Parameters<EventTarget["addEventListener"]>): void;
  override addEventListener(type: string, listener: unknown, options?: boolean | AddEventListenerOptions): void {
    super.addEventListener(type, listener as EventListener, options);
    this.#followListeners();
  }

  /** Stops listening for `connect` or `disconnect`. Polling stops with the last listener. */
  override removeEventListener(
    type: "connect" | "disconnect",
    listener: (event: USBConnectionEvent) => unknown,
    options?: boolean | EventListenerOptions,
  ): void;
  /** Stops listening for any event. */
  override removeEventListener(...parameters: Parameters<EventTarget["removeEventListener"]>): void;
  override removeEventListener(type: string, listener: unknown, options?: boolean | EventListenerOptions): void {
    super.removeEventListener(type, listener as EventListener, options);
    this.#followListeners();
  }

  /** Stops polling for good and closes every device, whatever listeners a driver has left. Not part of the standard. */
  async close(): Promise<void> {
    this.#lifetime.abort(domError("InvalidStateError", "This USB has been closed."));
    this.#followListeners();
    await this.#tasks.run(() => this.#known.closeAll());
  }

  /** Closes it. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  #refreshed<T>(use: () => Promise<T>): Promise<T> {
    return this.#tasks.run(() => this.#known.refresh().then(use)).catch((error) => Promise.reject(translated(error)));
  }

  readonly #callHandler = (event: USBConnectionEvent): unknown =>
    this.#handlers[event.type as "connect" | "disconnect"]?.call(this, event);

  #setHandler(type: "connect" | "disconnect", handler: Handler): void {
    this.#handlers[type] = typeof handler === "function" ? handler : null;
    if (this.#handlers[type]) this.addEventListener(type, this.#callHandler);
    else this.removeEventListener(type, this.#callHandler);
  }

  #announce(type: "connect" | "disconnect", device: USBDevice): void {
    this.dispatchEvent(new USBConnectionEvent(type, { device }));
    this.#followListeners();
  }

  #isHeard(type: string): boolean {
    return !this.#lifetime.signal.aborted && getEventListeners(this, type).length > 0;
  }

  #followListeners(): void {
    const wanted = this.#isHeard("connect") || this.#isHeard("disconnect");
    if (wanted === (this.#polling !== undefined)) return;
    this.#polling?.abort();
    this.#polling = wanted ? new AbortController() : undefined;
    if (this.#polling) void this.#pollUntil(this.#polling.signal);
  }

  async #pollUntil(stopped: AbortSignal): Promise<void> {
    this.#known.dropArrivals();
    while (!stopped.aborted) {
      await this.#tasks.run(() => this.#poll()).catch((error) => stopped.aborted || reportError(error));
      await sleep(this.#pollInterval, undefined, { signal: stopped }).catch(() => {});
    }
  }

  async #poll(): Promise<void> {
    try {
      await this.#known.refresh();
      this.#failedPolls = 0;
    } catch (error) {
      if (!(error instanceof UsbipError) || error.code === "invalid") throw error;
      return this.#known.missList(++this.#failedPolls >= FAILED_POLLS_TO_DISCONNECT);
    }
    // A connect event costs a look, so only a listener for it gets one.
    if (!this.#isHeard("connect")) return this.#known.dropArrivals();
    for (const device of await this.#known.takeArrivals()) this.#announce("connect", device);
  }
}
