// A client that sends whatever it is told to, for requests that the real one refuses.
import { Buffer } from "node:buffer";
import type { Transport } from "../../mod.ts";
import { openTransport } from "../../src/transport/open_transport.ts";
import { until } from "./waiting.ts";
import { join, operation, padded, words } from "./wire.ts";

export interface RawSubmit {
  code?: number;
  deviceId?: number;
  endpoint?: number;
  length?: number;
  interval?: number;
  setup?: number[];
}

export class RawClient {
  readonly #connection: Transport;
  #deviceId = 0;
  #seqnum = 0;

  static async connect(address: string): Promise<RawClient> {
    return new RawClient(await openTransport(address, new AbortController().signal));
  }

  /** Waits out the reset that follows an earlier client. */
  static async import(address: string, busId: string): Promise<RawClient & { status: number }> {
    let client!: RawClient & { status: number };
    await until(async () => {
      const next = await RawClient.connect(address);
      client = Object.assign(next, { status: await next.requestImport(busId) });
      if (client.status === 2) client[Symbol.dispose]();
      return client.status !== 2;
    }, `${busId} to be free`);
    return client;
  }

  private constructor(connection: Transport) {
    this.#connection = connection;
  }

  async send(bytes: Uint8Array): Promise<void> {
    await this.#connection.write(bytes);
  }

  /** Gives `undefined` if the server closes first. */
  async take(size: number): Promise<Buffer | undefined> {
    const bytes = Buffer.alloc(size);
    for (let at = 0; at < size;) {
      const count = await this.#connection.read(bytes.subarray(at)).catch(() => null);
      if (count === null) return undefined;
      at += count;
    }
    return bytes;
  }

  async requestImport(busId: string): Promise<number> {
    await this.send(join(operation(0x8003), padded(busId, 32)));
    const status = (await this.take(8))!.readUInt32BE(4);
    if (status !== 0) return status;
    const record = (await this.take(312))!;
    this.#deviceId = record.readUInt32BE(288) << 16 | record.readUInt32BE(292);
    return status;
  }

  async submit(request: RawSubmit): Promise<number> {
    const { code = 1, deviceId = this.#deviceId, endpoint = 0, length = 0, interval = 0 } = request;
    const header = words(code, ++this.#seqnum, deviceId, endpoint >> 7, endpoint & 0x7f, 0, length, 0, 0, interval);
    await this.send(join(header, request.setup ?? words(0, 0)));
    return this.#seqnum;
  }

  async reply(): Promise<{ seqnum: number; status: number } | undefined> {
    const header = await this.take(48);
    return header && { seqnum: header.readUInt32BE(4), status: header.readInt32BE(20) };
  }

  async configure(value = 1): Promise<void> {
    await this.submit({ setup: [0, 9, value, 0, 0, 0, 0, 0] });
    await this.reply();
  }

  [Symbol.dispose](): void {
    this.#connection.close();
  }
}
