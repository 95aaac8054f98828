// A Linux server and its device, modelled packet by packet. As on Linux, an unlink loses what its URB had received.
import type { AttachOptions } from "../../mod.ts";
import { attached, LINUX_HOST, type Peer } from "../support/scripted_server.ts";
import type { Command } from "../support/wire.ts";

/** The scripted device's interrupt IN endpoint, and the size of its packets. */
export const ENDPOINT = 0x83;
export const PACKET_SIZE = 8;

export class PacketServer {
  /** The packets that the device has yet to send. */
  readonly packets: number[][] = [];
  /** Oldest first, each with the packets that it has received. */
  readonly urbs: { command: Command; received: number[][] }[] = [];
  /** The packets that unlinks have thrown away. */
  readonly lost: number[][] = [];
  /** What reached the server, in order: "read N", "unlink", "write" or "control REQUEST". */
  readonly log: string[] = [];
  isHalted = false;
  readonly #peer: Peer;

  constructor(peer: Peer) {
    this.#peer = peer;
    const { write } = peer.transport;
    peer.transport.write = async (data) => {
      const size = await write(data);
      for (const command of peer.takeArrived()) this.#take(command);
      peer.forget();
      return size;
    };
  }

  get unlinks(): number {
    return this.log.filter((entry) => entry === "unlink").length;
  }

  say(...packets: number[][]): void {
    this.packets.push(...packets);
    this.#fill();
  }

  halt(): void {
    this.isHalted = true;
    this.#fill();
  }

  #take(command: Command): void {
    if (command.kind === "unlink") {
      this.log.push("unlink");
      const index = this.urbs.findIndex((urb) => urb.command.seqnum === command.target);
      if (index >= 0) this.lost.push(...this.urbs.splice(index, 1)[0].received);
      return this.#peer.confirm([command], index >= 0 ? -104 : 0);
    }
    if (command.endpoint === ENDPOINT) {
      this.log.push(`read ${command.length}`);
      this.urbs.push({ command, received: [] });
      return this.#fill();
    }
    const isControl = (command.endpoint & 0x7f) === 0;
    this.log.push(isControl ? `control ${command.setup[1]}` : "write");
    if (isControl && command.setup[1] === 1) this.isHalted = false;
    this.#peer.complete(command);
  }

  #fill(): void {
    while (this.urbs.length > 0 && (this.isHalted || this.packets.length > 0)) {
      const [{ command, received }] = this.urbs;
      if (!this.isHalted) received.push(this.packets.shift()!);
      const data = received.flat();
      if (!this.isHalted && data.length < command.length && received.at(-1)!.length === PACKET_SIZE) continue;
      this.urbs.shift();
      const status = this.isHalted ? -32 : data.length > command.length ? -75 : 0;
      this.#peer.complete(command, { status, data: data.slice(0, command.length) });
    }
  }
}

export async function onPacketServer(options: AttachOptions = {}, script = LINUX_HOST) {
  const link = await attached(options, script);
  return { ...link, server: new PacketServer(link.peer) };
}
