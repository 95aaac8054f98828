import { type AttachOptions, type Server, UsbipError } from "../../../mod.ts";
import { DEFAULT_BUSY_TIMEOUT } from "../../support/limits.ts";
import { reportUncaught } from "../../support/report_uncaught.ts";
import { TaskQueue } from "../../support/task_queue.ts";
import { pause } from "../../support/timers.ts";
import { domError, networkError } from "../platform/dom_error.ts";
import { ConnectionEventTarget } from "./connection_events.ts";
import type { Filters } from "./filters.ts";
import { KnownDevices, type Search } from "./known_devices.ts";
import type { WebApi } from "./web_api.ts";

const DEFAULT_POLL_INTERVAL = 1000;
const RELIST_DELAY = 100;
/** Devices count as disconnected only after this many lists in a row have failed. One failure may be a hiccup. */
const FAILED_POLLS_TO_DISCONNECT = 3;

/** The options that WebUSB, Web Serial and WebHID share. Those of `attach` apply to every device. */
export interface DiscoveryOptions extends
  Pick<
    AttachOptions,
    | "timeout"
    | "busyTimeout"
    | "cancelTimeout"
    | "quietTime"
    | "keepReads"
    | "pipelining"
    | "log"
    | "keepAlive"
    | "maxTransferSize"
  > {
  /** Milliseconds between lists while there is a listener: 1 s by default. */
  pollInterval?: number;
}

/** What a request has found. If that is nothing, `refusal` may say why. */
export interface Finding<Entry> {
  readonly entries: Entry[];
  readonly refusal?: UsbipError;
}

/**
 * What `USB`, `Serial` and `HID` have in common: they find a server's devices, and tell when one comes or goes.
 * @ignore
 */
export class DeviceManager<Entry extends AsyncDisposable, E extends Event> extends ConnectionEventTarget<E>
  implements AsyncDisposable {
  readonly #api: WebApi<Entry>;
  readonly #known: KnownDevices<Entry>;
  readonly #tasks = new TaskQueue();
  readonly #lifetime = new AbortController();
  readonly #pollInterval: number;
  readonly #busyTimeout: number;
  #polling: AbortController | undefined;
  #failedPolls = 0;

  constructor(server: Server, options: DiscoveryOptions, api: WebApi<Entry>) {
    super();
    const { pollInterval = DEFAULT_POLL_INTERVAL, busyTimeout = DEFAULT_BUSY_TIMEOUT, ...rest } = options;
    if (!(pollInterval >= 1 && pollInterval < 2 ** 31)) throw new TypeError("pollInterval must be in milliseconds.");
    this.#api = api;
    this.#pollInterval = pollInterval;
    this.#busyTimeout = busyTimeout;
    this.#known = new KnownDevices({
      server,
      options: { ...rest, busyTimeout, signal: this.#lifetime.signal },
      api,
      onDisconnect: (entry) => api.announce(this, "disconnect", entry),
      onWatchChange: () => this.listenersChanged(),
    });
  }

  /** Stops polling for good and closes every device, whatever listeners a driver has left. Not part of the standard. */
  async close(): Promise<void> {
    this.#lifetime.abort(domError("InvalidStateError", `This ${this.constructor.name} has been closed.`));
    this.listenersChanged();
    await this.#tasks.run(() => this.#known.closeAll());
  }

  /** Closes it. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  protected findAll(): Promise<Entry[]> {
    return this.#refreshed(() => this.#known.all());
  }

  protected async findFirst(filters: Filters<Entry>): Promise<Finding<Entry>> {
    const search: Search<Entry> = { filters, startedAt: performance.now(), refusals: new Map() };
    // Linux lists no device while it resets it after another client.
    for (;; await pause(RELIST_DELAY, this.#lifetime.signal)) {
      const entries = await this.#refreshed(() => this.#known.find(search));
      if (entries.length > 0) return { entries };
      const [refusal] = search.refusals.values();
      if (performance.now() >= search.startedAt + this.#busyTimeout) return { entries, refusal };
    }
  }

  protected override listenersChanged(): void {
    const isHeard = this.hasListener("connect") || this.hasListener("disconnect") || this.#known.watched;
    const wanted = isHeard && !this.#lifetime.signal.aborted;
    if (wanted === (this.#polling !== undefined)) return;
    this.#polling?.abort();
    this.#polling = wanted ? new AbortController() : undefined;
    if (this.#polling) void this.#pollUntil(this.#polling.signal);
  }

  #refreshed<T>(use: () => Promise<T>): Promise<T> {
    return this.#tasks.run(() => this.#known.refresh().then(use)).catch((error) => Promise.reject(networkError(error)));
  }

  async #pollUntil(stopped: AbortSignal): Promise<void> {
    this.#known.dropArrivals();
    while (!stopped.aborted) {
      await this.#tasks.run(() => this.#poll()).catch((error) => stopped.aborted || reportUncaught(error));
      await pause(this.#pollInterval, stopped).catch(() => {});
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
    // Describing a new device means attaching it, which makes Linux reset it. So that is done only for a listener.
    if (!this.hasListener("connect")) return this.#known.dropArrivals();
    for (const entry of await this.#known.takeArrivals()) this.#api.announce(this, "connect", entry);
  }
}

/** The one entry that a request gave. */
export function chosen<Entry>({ entries, refusal }: Finding<Entry>, noun: string, otherCause = ""): Entry {
  if (entries.length > 0) return entries[0];
  const reason = refusal?.message ?? `Check that it is exported, and that no other client has it.${otherCause}`;
  throw domError("NotFoundError", `No ${noun} matches the filters. ${reason}`, refusal);
}
