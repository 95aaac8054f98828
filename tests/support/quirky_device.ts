// A scripted server whose device bends the rules on endpoint 0.
import { Buffer } from "node:buffer";
import { attach, type AttachOptions } from "../../mod.ts";
import { Peer, type Script } from "./scripted_server.ts";
import { type Command, parseCommand, type SubmitReply } from "./wire.ts";

export const STALL = { status: -32 };
export const LINUX_PATH = "/sys/devices/platform/usb3/3-7";

/** A control request. `name` is like "80 06 0100 0000 18"; `tries` counts those of that name, from 1. */
export interface Request {
  name: string;
  tries: number;
  /** How many commands came before it in the same write. */
  position: number;
  command: Command;
}

export interface Quirks extends Script {
  /** The record's bConfigurationValue and bNumConfigurations. */
  active?: number;
  count?: number;
  /** Gives the reply to a control request, "silence" for none, or nothing for the usual one. */
  answer?(request: Request): SubmitReply | "silence" | undefined | false;
}

export function quirkyPeer(quirks: Quirks) {
  const peer = new Peer(quirks);
  const requests: string[] = [];
  const { read, write } = peer.transport;
  let imported = false;
  let offset = 0;
  peer.transport.read = async (buffer) => {
    const size = await read(buffer);
    for (const [at, value] of [[317, quirks.active], [318, quirks.count]]) {
      if (value !== undefined && at! >= offset && at! < offset + size!) buffer[at! - offset] = value;
    }
    offset += size!;
    return size;
  };
  peer.transport.write = async (data) => {
    if (!imported) return (imported = true, write(data));
    let rest = Buffer.from(data);
    for (let command, position = 0; (command = parseCommand(rest)); rest = rest.subarray(command.raw.length)) {
      const isControl = command.kind === "submit" && (command.endpoint & 0x7f) === 0;
      const name = isControl ? nameOf(command) : "";
      if (isControl) requests.push(name);
      const tries = requests.filter((other) => other === name).length;
      const reply = isControl && quirks.answer?.({ name, tries, position: position++, command });
      if (command.kind === "unlink") peer.confirm([command]);
      else if (!reply) await write(command.raw);
      else if (reply !== "silence") peer.complete(command, reply);
    }
    return data.length;
  };
  return { peer, requests };
}

/** `requests` has those that came after the attach, and `enumeration` those before. */
export async function attachedQuirky(quirks: Quirks, options: AttachOptions = {}) {
  const { peer, requests } = quirkyPeer(quirks);
  const device = await attach(() => peer.transport, "3-7", options);
  return { device, peer, enumeration: requests.splice(0), requests, [Symbol.asyncDispose]: () => device.close() };
}

function nameOf({ setup, length }: Command): string {
  const hex = (...at: number[]) => at.map((i) => setup[i].toString(16).padStart(2, "0")).join("");
  return `${hex(0)} ${hex(1)} ${hex(3, 2)} ${hex(5, 4)} ${length}`;
}
