import { checkSelector } from "../attach/selector.ts";
import { concat, viewOf } from "../support/bytes.ts";
import { checkInteger, invalid, quoted } from "../support/checks.ts";
import { listed } from "../support/text.ts";
import { serverName } from "../transport/server.ts";
import { closeQuietly, readUpTo, type Transport, writeAll } from "../transport/transport.ts";
import {
  BUS_ID_SIZE,
  decodeText,
  encodeOperation,
  ImportStatus,
  Operation,
  OPERATION_SIZE,
  RECORD_SIZE,
  VERSION,
} from "../wire/operations.ts";
import { encodeRecord } from "./describe.ts";
import { listen, type Listener, type SocketAddress } from "../transport/listen.ts";
import { misplacedHandlers } from "./misplaced_handlers.ts";
import { Port } from "./port.ts";
import { Session } from "./session.ts";
import type { VirtualDevice } from "./virtual_device.ts";

/** Options of {@linkcode serve}. */
export interface ServeOptions {
  /** `127.0.0.1` by default. USB/IP has no authentication: whoever can reach the address can use the devices. */
  hostname?: string;
  /** A free one by default. */
  port?: number;
}

/** A running USB/IP server, from {@linkcode serve}. */
export interface VirtualServer extends AsyncDisposable {
  /**
   * Resolves once it listens, or rejects with why it cannot. Under Node and Bun, await it before you read `address`,
   * `hostname` or `port`. Deno listens at once, and there {@linkcode serve} itself throws if it cannot.
   */
  readonly ready: Promise<void>;
  /** `host:port`, to pass to `attach` or `listDevices`. */
  readonly address: string;
  /** The address that it listens on. */
  readonly hostname: string;
  /** The port that it listens on. */
  readonly port: number;
  /** Exports one more device, unconfigured, and returns its bus id. */
  plug(device: VirtualDevice): string;
  /** Removes a device as Linux does: its client's pending URBs fail with errno -71, and the connection closes. */
  unplug(busId: string): Promise<void>;
  /** Stops listening and closes every connection. */
  close(): Promise<void>;
}

/**
 * Starts a USB/IP server in this process, on TCP, with the devices at bus ids `1-1`, `1-2`…
 *
 * It is as strict as Linux: a device is unconfigured at first, busy and unlisted while imported, and a request that
 * Linux would ignore or drop is ignored or dropped.
 *
 * @example
 * ```ts
 * import { listDevices } from "@usbip/client";
 * import { loopbackDevice, serialDevice, serve } from "@usbip/client/testing";
 * import assert from "node:assert/strict";
 *
 * await using server = serve([loopbackDevice(), serialDevice()]);
 * await server.ready;
 * assert.equal((await listDevices(server.address)).length, 2);
 * ```
 */
export function serve(devices: Iterable<VirtualDevice>, options: ServeOptions = {}): VirtualServer {
  return new Server(devices, options);
}

class Server implements VirtualServer {
  readonly ready: Promise<void>;
  declare readonly address: string;
  declare readonly hostname: string;
  declare readonly port: number;
  /** By bus id. */
  readonly #ports = new Map<string, Port>();
  readonly #sessions = new Map<Port, Session>();
  readonly #clients = new Map<Transport, Promise<void>>();
  readonly #listener: Listener;
  #plugs = 0;

  constructor(devices: Iterable<VirtualDevice>, { hostname = "127.0.0.1", port = 0 }: ServeOptions) {
    for (const device of devices) this.plug(device);
    checkInteger("The port", port, 0, 0xffff);
    this.#listener = listen({ hostname, port }, (client) => this.#accept(client));
    this.ready = this.#listener.ready;
    // Its own properties, so that `{ ...server }` copies them.
    Object.defineProperties(this, {
      address: { enumerable: true, get: () => serverName(this.#bound) },
      hostname: { enumerable: true, get: () => this.#bound.hostname },
      port: { enumerable: true, get: () => this.#bound.port },
    });
  }

  plug(device: VirtualDevice): string {
    const busId = checkSelector(device.busId ?? this.#freeBusId());
    if (this.#ports.has(busId)) throw invalid(`The bus id ${busId} is taken.`);
    // Linux counts from 2 too, and never gives a replugged device its old number.
    this.#ports.set(busId, new Port(device, busId, 2 + this.#plugs++ % 0xfffe));
    for (const mistake of misplacedHandlers(device)) console.warn(`Virtual device ${busId}: ${mistake}`);
    return busId;
  }

  async unplug(busId: string): Promise<void> {
    const port = this.#ports.get(busId);
    if (!port) {
      throw invalid(`Nothing is plugged in at ${quoted(busId)} (there is ${listed([...this.#ports.keys()])}).`);
    }
    this.#ports.delete(busId);
    await this.#sessions.get(port)?.unplug();
  }

  async close(): Promise<void> {
    await this.#listener.close();
    for (const client of this.#clients.keys()) closeQuietly(client);
    await Promise.all(this.#clients.values());
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  get #bound(): SocketAddress {
    if (this.#listener.bound) return this.#listener.bound;
    throw invalid('The server does not listen yet. Put "await server.ready" before reading its address.');
  }

  #freeBusId(): string {
    for (let number = 1;; number++) if (!this.#ports.has(`1-${number}`)) return `1-${number}`;
  }

  #accept(client: Transport): void {
    // A client that vanishes during its request is no fault of the server's.
    const served = this.#answer(client).catch(() => undefined).then((session) => session?.ended).finally(() => {
      closeQuietly(client);
      this.#clients.delete(client);
    });
    this.#clients.set(client, served);
  }

  /** Closes without a word on anything but a request of this version, as Linux does. */
  async #answer(client: Transport): Promise<Session | undefined> {
    const request = await readUpTo(client, OPERATION_SIZE);
    if (request.length < OPERATION_SIZE || viewOf(request).getUint16(0) !== VERSION) return;
    const code = viewOf(request).getUint16(2);
    if (code === Operation.listRequest) await writeAll(client, this.#list());
    if (code !== Operation.importRequest) return;

    const port = this.#ports.get(decodeText(await readUpTo(client, BUS_ID_SIZE)));
    if (port && !port.disabled && !this.#sessions.has(port)) return this.#startSession(port, client);
    const status = !port ? ImportStatus.noDevice : port.disabled ? ImportStatus.deviceError : ImportStatus.busy;
    await writeAll(client, encodeOperation(Operation.importReply, status));
  }

  #list(): Uint8Array {
    const free = [...this.#ports.values()].filter((port) => !this.#sessions.has(port));
    const header = encodeOperation(Operation.listReply, 0, 4);
    viewOf(header).setUint32(OPERATION_SIZE, free.length);
    return concat([header, ...free.map((port) => encodeRecord(port.record))]);
  }

  #startSession(port: Port, client: Transport): Session {
    const greeting = concat([
      encodeOperation(Operation.importReply),
      encodeRecord(port.record).subarray(0, RECORD_SIZE),
    ]);
    const session = new Session(port, client, greeting);
    const free = (): boolean => this.#sessions.delete(port);
    this.#sessions.set(port, session);
    session.ended.then(free, free);
    return session;
  }
}
