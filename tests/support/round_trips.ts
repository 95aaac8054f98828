// Counts round trips without a clock. A request is one step beyond the furthest reply that the client had when it was
// sent, so requests that go together count once. Connecting is not counted.
import { Buffer } from "node:buffer";
import type { Transport } from "../../mod.ts";
import { readUpTo, writeAll } from "../../src/transport/transport.ts";
import { type Command, parseCommand } from "./wire.ts";

const IMPORT_REQUEST_SIZE = 40;
const IMPORT_REPLY_SIZE = 320;

/**
 * A way to the server at `address`: give `server` to `attach` or `createUSB`, or `address` to another process. `count`
 * is the longest chain of requests and replies so far, over all connections.
 */
export function countRoundTrips(address: string) {
  const listener = Deno.listen({ hostname: "127.0.0.1", port: 0 });
  const counter = {
    count: 0,
    address: `127.0.0.1:${listener.addr.port}`,
    async server(): Promise<Transport> {
      const connection = await Deno.connect({ hostname: "127.0.0.1", port: Number(address.split(":")[1]) });
      connection.setNoDelay(true);
      return counting(connection, counter);
    },
    async [Symbol.asyncDispose]() {
      listener.close();
      await serving;
    },
  };
  const serving = (async () => {
    const relays = [];
    for await (const client of listener) {
      client.setNoDelay(true);
      relays.push(counter.server().then((server) => relay(client, server)));
    }
    await Promise.all(relays);
  })();
  return counter;
}

function counting(connection: Transport, counter: { count: number }): Transport {
  const requests = new Map<number, { command: Command; step: number }>();
  let [unparsed, sent, received, handshakeStep] = [Buffer.alloc(0), 0, 0, 0];
  let reply: Uint8Array = new Uint8Array();

  /** One at a time, so that the client acts on each before it sees a later one. */
  async function nextReply(): Promise<Uint8Array> {
    const header = Buffer.from(await readUpTo(connection, 48));
    if (header.length < 48) return header;
    const { command, step } = requests.get(header.readUInt32BE(4))!;
    const dataSize = command.kind === "submit" && command.endpoint & 0x80 ? header.readUInt32BE(24) : 0;
    const body = await readUpTo(connection, dataSize + Math.max(header.readInt32BE(32), 0) * 16);
    counter.count = Math.max(counter.count, step);
    return Buffer.concat([header, body]);
  }

  return {
    async read(buffer) {
      if (sent < IMPORT_REQUEST_SIZE || received < IMPORT_REPLY_SIZE) {
        const size = await connection.read(buffer);
        received += size ?? 0;
        counter.count = Math.max(counter.count, handshakeStep);
        return size;
      }
      if (reply.length === 0) reply = await nextReply();
      const part = reply.subarray(0, buffer.length);
      buffer.set(part);
      reply = reply.subarray(part.length);
      return part.length || null;
    },
    async write(data) {
      handshakeStep ||= counter.count + 1;
      unparsed = Buffer.concat([unparsed, data.subarray(Math.max(IMPORT_REQUEST_SIZE - sent, 0))]);
      sent += data.length;
      for (let command; (command = parseCommand(unparsed)); unparsed = unparsed.subarray(command.raw.length)) {
        requests.set(command.seqnum, { command, step: counter.count + 1 });
      }
      await writeAll(connection, data);
      return data.length;
    },
    close: () => connection.close(),
  };
}

async function relay(client: Transport, server: Transport): Promise<void> {
  const directions = [[client, server], [server, client]].map(async ([from, to]) => {
    const buffer = new Uint8Array(1 << 16);
    for (let size; (size = await from.read(buffer));) await writeAll(to, buffer.subarray(0, size));
  }).map((direction) => direction.catch(() => {}));
  await Promise.race(directions);
  client.close();
  server.close();
  await Promise.all(directions);
}
