import { checkSelector } from "../attach/selector.ts";
import { concat, viewOf } from "../support/bytes.ts";
import { checkInteger, invalid, quoted } from "../support/checks.ts";
import { listed } from "../support/text.ts";
import { listen, type SocketAddress, type TcpListener } from "../transport/listen.ts";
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
import { encodeRecord } from "./encode_descriptors.ts";
import { misplacedHandlers } from "./misplaced_handlers.ts";
import { PluggedDevice } from "./plugged_device.ts";
import { UrbServer } from "./urb_server.ts";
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
  /**
   * Exports one more device, unconfigured, and returns its bus id.
   *
   * @throws {UsbipError} `"invalid"` if its bus id is taken, or one of its fields is out of range.
   */
  plug(device: VirtualDevice): string;
  /**
   * Removes a device as Linux does: its client's pending URBs fail with errno -71, and the connection closes.
   *
   * @throws {UsbipError} `"invalid"` if no device has that bus id.
   */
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
 * @throws {UsbipError} `"invalid"` for a bad device or address, and `"busy"` if the port is in use. Under Node and Bun,
 * a failure to listen rejects `ready` instead.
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
  return new EmbeddedServer(devices, options);
}

class EmbeddedServer implements VirtualServer {
  readonly ready: Promise<void>;
  declare readonly address: string;
  declare readonly hostname: string;
  declare readonly port: number;
  /** By bus id. */
  readonly #devices = new Map<string, PluggedDevice>();
  readonly #imports = new Map<PluggedDevice, UrbServer>();
  readonly #clients = new Map<Transport, Promise<void>>();
  readonly #listener: TcpListener;
  #plugCount = 0;

  constructor(devices: Iterable<VirtualDevice>, { hostname = "127.0.0.1", port = 0 }: ServeOptions) {
    for (const device of devices) this.plug(device);
    checkInteger("The port", port, 0, 0xffff);
    this.#listener = listen({ hostname, port }, (client) => this.#accept(client));
    this.ready = this.#listener.ready;
    // These are own properties, and not getters of the class, so that `{ ...server }` copies them.
    Object.defineProperties(this, {
      address: { enumerable: true, get: () => serverName(this.#bound) },
      hostname: { enumerable: true, get: () => this.#bound.hostname },
      port: { enumerable: true, get: () => this.#bound.port },
    });
  }

  plug(device: VirtualDevice): string {
    const busId = checkSelector(device.busId ?? this.#freeBusId());
    if (this.#devices.has(busId)) throw invalid(`The bus id ${busId} is taken.`);
    // As in Linux, device numbers start at 2, and a device that is plugged in again gets a new one.
    this.#devices.set(busId, new PluggedDevice(device, busId, 2 + this.#plugCount++ % 0xfffe));
    for (const mistake of misplacedHandlers(device)) console.warn(`Virtual device ${busId}: ${mistake}`);
    return busId;
  }

  async unplug(busId: string): Promise<void> {
    const plugged = this.#devices.get(busId);
    if (!plugged) {
      throw invalid(`Nothing is plugged in at ${quoted(busId)} (there is ${listed([...this.#devices.keys()])}).`);
    }
    this.#devices.delete(busId);
    await this.#imports.get(plugged)?.unplug();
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
    for (let number = 1;; number++) if (!this.#devices.has(`1-${number}`)) return `1-${number}`;
  }

  #accept(client: Transport): void {
    // A client that vanishes during its request is no fault of the server's.
    const served = this.#answer(client).catch(() => undefined).then((urbServer) => urbServer?.ended).finally(() => {
      closeQuietly(client);
      this.#clients.delete(client);
    });
    this.#clients.set(client, served);
  }

  /** Answers a client's one request. As Linux does, it hangs up in silence on anything that it does not know. */
  async #answer(client: Transport): Promise<UrbServer | undefined> {
    const request = await readUpTo(client, OPERATION_SIZE);
    if (request.length < OPERATION_SIZE || viewOf(request).getUint16(0) !== VERSION) return;
    const code = viewOf(request).getUint16(2);
    if (code === Operation.listRequest) await writeAll(client, this.#list());
    if (code !== Operation.importRequest) return;

    const plugged = this.#devices.get(decodeText(await readUpTo(client, BUS_ID_SIZE)));
    if (plugged && !plugged.disabled && !this.#imports.has(plugged)) return this.#startImport(plugged, client);
    const status = !plugged ? ImportStatus.noDevice : plugged.disabled ? ImportStatus.deviceError : ImportStatus.busy;
    await writeAll(client, encodeOperation(Operation.importReply, status));
  }

  #list(): Uint8Array {
    const free = [...this.#devices.values()].filter((plugged) => !this.#imports.has(plugged));
    const header = encodeOperation(Operation.listReply, 0, 4);
    viewOf(header).setUint32(OPERATION_SIZE, free.length);
    return concat([header, ...free.map((plugged) => encodeRecord(plugged.record))]);
  }

  #startImport(plugged: PluggedDevice, client: Transport): UrbServer {
    const importReply = concat([
      encodeOperation(Operation.importReply),
      encodeRecord(plugged.record).subarray(0, RECORD_SIZE),
    ]);
    const urbServer = new UrbServer(plugged, client, importReply);
    const free = (): boolean => this.#imports.delete(plugged);
    this.#imports.set(plugged, urbServer);
    urbServer.ended.then(free, free);
    return urbServer;
  }
}
