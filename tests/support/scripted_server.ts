// A server that answers exactly as a test tells it to. Only `attached` touches the client, through its public API.
import { Buffer } from "node:buffer";
import { type AddressInfo, createServer, type Socket } from "node:net";
import { attach, type AttachOptions, type Transport } from "../../mod.ts";
import { type Command, join, operation, parseCommand, record, retSubmit, retUnlink, type SubmitReply } from "./wire.ts";

/** A record by which the client knows Linux's usbip-host. */
export const LINUX_HOST = { record: { path: "/sys/devices/pci0000:00/usb3/3-7" } };

/** A record by which the client knows usbipd-win, which bears pipelining and needs no care in cancelling. */
export const WINDOWS_HOST = { record: { path: "USB\\VID_1234&PID_5678\\1" } };

export const DEVICE_DESCRIPTOR = [18, 1, 0, 2, 0, 0, 0, 64, 0x34, 0x12, 0x78, 0x56, 0, 1, 1, 2, 3, 1];

export const setting = (
  number: number,
  alternate: number,
  count: number,
) => [9, 4, number, alternate, count, 0xff, 0, 0, 0];
export const endpoint = (
  address: number,
  type: number,
  size: number,
  interval = 0,
) => [7, 5, address, type, size & 0xff, size >> 8, interval];

export function configuration(body: number[][], { total = 9 + body.flat().length, count = 1, value = 1 } = {}) {
  return [9, 2, total & 0xff, total >> 8, count, value, 0, 0x80, 50, ...body.flat()];
}

/** Bulk 0x81 and 0x02, interrupt 0x83 and 0x03, and isochronous 0x84 and 0x05. Interface 1 has 0x86 in alternate 1. */
const CONFIGURATION = configuration([
  setting(0, 0, 6),
  endpoint(0x81, 2, 512),
  endpoint(0x02, 2, 512),
  endpoint(0x83, 3, 8, 4),
  endpoint(0x03, 3, 8, 4),
  endpoint(0x84, 1, 192, 1),
  endpoint(0x05, 1, 192, 1),
  setting(1, 0, 1),
  endpoint(0x86, 2, 0),
  setting(1, 1, 1),
  endpoint(0x86, 2, 512),
], { count: 2 });

export interface Script {
  record?: Parameters<typeof record>[0];
  /** By wValue. `null` stalls. */
  descriptors?: Record<number, number[] | null>;
  /** The most bytes that one read of the client gets, or that one write of its may send. */
  readLimit?: number;
  writeLimit?: number;
}

/** The server's end of one connection. It answers the import, and endpoint 0 for as long as `automatic` is set. */
export class Peer {
  automatic = true;
  /** Every command so far. */
  readonly log: Command[] = [];
  /** How many writes the client has made. */
  writes = 0;
  closedByClient = false;
  /** While it is set, the client's writes wait for it. */
  writeGate: Promise<void> | undefined;
  #script: Script;
  #input = Buffer.alloc(0);
  #imported = false;
  #taken = 0;
  #output: Buffer[] = [];
  #ending: "eof" | "reset" | undefined;
  #changed = Promise.withResolvers<void>();

  constructor(script: Script = {}) {
    this.#script = script;
  }

  /** In memory, so that a test decides where every read ends. */
  readonly transport: Transport = {
    read: async (buffer) => {
      while (this.#output.length === 0 && !this.#ending && !this.closedByClient) await this.#changed.promise;
      if (this.closedByClient) throw new Error("read on a closed transport");
      if (this.#output.length === 0 && this.#ending === "reset") throw new Error("Connection reset by peer");
      if (this.#output.length === 0) return null;
      const size = this.#output[0].copy(buffer, 0, 0, this.#script.readLimit);
      this.#output[0] = this.#output[0].subarray(size);
      if (this.#output[0].length === 0) this.#output.shift();
      return size;
    },
    write: async (data) => {
      await this.writeGate;
      if (this.#ending === "reset" || this.closedByClient) throw new Error("Broken pipe");
      const part = data.subarray(0, this.#script.writeLimit);
      this.writes++;
      this.#receive(part);
      return part.length;
    },
    close: () => {
      this.closedByClient = true;
      this.#notify();
    },
  };

  /** The next `count` commands that were not answered automatically. */
  async take(count: number): Promise<Command[]> {
    while (this.log.length < this.#taken + count) {
      if (this.closedByClient) throw new Error("The client closed the connection while a command was expected.");
      await this.#changed.promise;
    }
    return this.takeArrived(count);
  }

  takeArrived(limit = Infinity): Command[] {
    const commands = this.log.slice(this.#taken, this.#taken + limit);
    this.#taken += commands.length;
    return commands;
  }

  /** Drops the commands that have been taken from `log`, so that a long run uses no memory. */
  forget(): void {
    this.log.splice(0, this.#taken);
    this.#taken = 0;
  }

  async next(): Promise<Command> {
    return (await this.take(1))[0];
  }

  /** The client gets all of it in one read, limits allowing. */
  send(...parts: Uint8Array[]): void {
    const bytes = Buffer.concat(parts);
    if (bytes.length > 0 && !this.#ending) this.#output.push(bytes);
    this.#notify();
  }

  /** Returns `start_frame` as it came, like Linux. */
  complete({ seqnum, startFrame }: Command, reply?: SubmitReply): void {
    this.send(retSubmit(seqnum, { startFrame, ...reply }));
  }

  confirm(unlinks: Command[], status = -104): void {
    this.send(Buffer.concat(unlinks.map(({ seqnum }) => retUnlink(seqnum, status))));
  }

  /** Takes effect after what has been sent. */
  end(how: "eof" | "reset" = "eof"): void {
    this.#ending = how;
    this.#notify();
  }

  #notify(): void {
    this.#changed.resolve();
    this.#changed = Promise.withResolvers();
  }

  #receive(bytes: Uint8Array): void {
    this.#input = Buffer.concat([this.#input, bytes]);
    if (!this.#imported) {
      if (this.#input.length < 40) return;
      this.#imported = true;
      this.#input = this.#input.subarray(40);
      this.send(operation(0x0003), record(this.#script.record));
    }
    for (let command; (command = parseCommand(this.#input));) {
      this.#input = this.#input.subarray(command.raw.length);
      if (this.automatic && command.kind === "submit" && (command.endpoint & 0x7f) === 0) this.#answer(command);
      else this.log.push(command);
    }
    this.#notify();
  }

  #answer(command: Command): void {
    const [, request, index, type] = command.setup;
    if (request !== 6) return this.complete(command);
    const data = { 0x0100: DEVICE_DESCRIPTOR, 0x0200: CONFIGURATION, ...this.#script.descriptors }[type << 8 | index];
    this.complete(command, data ? { data: data.slice(0, command.length) } : { status: -32 });
  }
}

/** A device on a scripted server, which from now on answers nothing by itself. */
export async function attached(options: AttachOptions = {}, script: Script = {}) {
  const peer = new Peer(script);
  const device = await attach(() => peer.transport, "3-7", options);
  peer.automatic = false;
  return { device, peer, [Symbol.asyncDispose]: () => device.close() };
}

/** A TCP port that calls `answer` with each request. */
export async function listening(answer: (socket: Socket, request: Buffer) => void, port = 0) {
  const sockets: Promise<unknown>[] = [];
  const server = createServer((socket) => {
    sockets.push(new Promise((resolve) => socket.on("close", resolve)));
    socket.on("error", () => {}).once("data", (request: Buffer) => answer(socket, request));
  });
  await new Promise<void>((resolve) => server.listen(port, "127.0.0.1", resolve));
  return {
    address: `127.0.0.1:${(server.address() as AddressInfo).port}`,
    /** Waits for the client to close its connections, so one that it leaks fails the test. */
    async [Symbol.asyncDispose]() {
      await Promise.all([new Promise((resolve) => server.close(resolve)), ...sockets]);
    },
  };
}

export function replying(...parts: ArrayLike<number>[]) {
  return listening((socket) => socket.end(join(...parts)));
}
