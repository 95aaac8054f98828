import { Buffer } from "node:buffer";
import type { TransportOpener } from "../../mod.ts";
import { openTransport } from "../../src/transport/open_transport.ts";
import { type Command, parseCommand } from "./wire.ts";

/** A way to a server that notes what the client sends. */
export function tapped(address: string) {
  const connections: Buffer[][] = [];
  const server: TransportOpener = async ({ signal }) => {
    const connection = await openTransport(address, signal);
    const sent: Buffer[] = [];
    connections.push(sent);
    return {
      read: (buffer) => connection.read(buffer),
      close: () => connection.close(),
      async write(data) {
        const part = Buffer.from(data.subarray(0, 4096));
        sent.push(part);
        for (let at = 0; at < part.length;) at += await connection.write(part.subarray(at));
        return part.length;
      },
    };
  };
  const opened = (code: number) =>
    connections.map((sent) => Buffer.concat(sent)).filter((bytes) =>
      bytes.length >= 8 && bytes.readUInt16BE(2) === code
    );
  return {
    server,
    /** How many times the devices were listed. */
    lists: () => opened(0x8005).length,
    /** The bus id of each import request. */
    imports: () => opened(0x8003).map((bytes) => bytes.toString("latin1", 8, 40).replaceAll("\0", "")),
    /** The commands of the latest import. */
    commands() {
      const commands: Command[] = [];
      let rest = opened(0x8003).at(-1)!.subarray(40);
      for (let next; (next = parseCommand(rest)); rest = rest.subarray(next.raw.length)) commands.push(next);
      return commands;
    },
  };
}
