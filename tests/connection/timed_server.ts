// A server on a virtual clock, behind a link with a delay, whose bulk endpoints flow at a given pace. It notes each
// unlink that would have met its URB completing.
import type { Buffer } from "node:buffer";
import { attach, type AttachOptions, type Device } from "../../mod.ts";
import { LINUX_HOST, Peer, type Script } from "../support/scripted_server.ts";
import { VirtualClock } from "../support/virtual_clock.ts";
import { type Command, retSubmit, retUnlink } from "../support/wire.ts";

/** An unlink this close to its URB's completion, in milliseconds, counts as a race. */
const WINDOW = 2;

export class TimedServer {
  readonly clock = new VirtualClock();
  device!: Device;
  /** Milliseconds between completions of the flowing endpoint. */
  pace = Infinity;
  /** Bytes in a millisecond, toward the server and from it. */
  uplink = Infinity;
  downlink = Infinity;
  /** Milliseconds each way. */
  delay: number;
  answersControl = true;
  answersUnlinks = true;
  /** While it is set, nothing happens on the server. */
  stalled = false;
  races = 0;
  /** With the time at which the client sent each. */
  readonly commands: (Command & { at: number })[] = [];
  readonly #peer: Peer;
  readonly #arriving: { command: Command; at: number; left: number }[] = [];
  readonly #leaving: { bytes: Buffer; at: number }[] = [];
  readonly #queue: Command[] = [];
  readonly #completedAt = new Map<number, number>();
  #due = 0;

  static async start(roundTrip = 0, options: AttachOptions = {}, script: Script = LINUX_HOST): Promise<TimedServer> {
    const server = new TimedServer(roundTrip / 2, script);
    const peer = server.#peer;
    // Attaching is answered by the script, a round trip late.
    const write = (data: Uint8Array) => {
      if (peer.automatic) server.clock.now += roundTrip;
      return peer.transport.write(data);
    };
    server.device = await attach(() => ({ ...peer.transport, write }), "3-7", options);
    peer.automatic = false;
    server.clock.now += 10_000;
    return server;
  }

  private constructor(delay: number, script: Script) {
    this.delay = delay;
    this.#peer = new Peer(script);
  }

  get unlinks() {
    return this.commands.filter(({ kind }) => kind === "unlink");
  }

  get probes() {
    return this.commands.filter(({ kind, setup }) => kind === "submit" && setup[1] === 6);
  }

  async run(time: number): Promise<void> {
    for (let i = 0; i < time; i++) await this.#tick();
  }

  /** Runs until `work` has ended, and gives the milliseconds that it took. */
  async time(work: Promise<unknown>): Promise<number> {
    const start = this.clock.now;
    let end: number | undefined;
    work.finally(() => end = this.clock.now);
    while (end === undefined) {
      if (this.clock.now - start > 30_000) throw new Error("It never ended.");
      await this.#tick();
    }
    return end - start;
  }

  async [Symbol.asyncDispose](): Promise<void> {
    using _clock = this.clock;
    await this.device.close();
  }

  async #tick(): Promise<void> {
    await this.clock.advance(1);
    const { now } = this.clock;
    for (const command of this.#peer.takeArrived()) {
      this.commands.push({ ...command, at: now });
      this.#arriving.push({ command, at: now + this.delay, left: command.raw.length });
    }
    if (this.stalled) return;
    this.#receive(now);
    for (this.#due += 1 / this.pace; this.#due >= 1; this.#due--) {
      const urb = this.#queue.shift();
      if (!urb) continue;
      this.#completedAt.set(urb.seqnum, now);
      this.#reply(
        retSubmit(urb.seqnum, { data: new Uint8Array(urb.endpoint & 0x80 && urb.length), actual: urb.length }),
      );
    }
    for (let room = this.downlink, next; room > 0 && (next = this.#leaving[0])?.at <= now;) {
      const part = next.bytes.subarray(0, room);
      this.#peer.send(part);
      room -= part.length;
      if ((next.bytes = next.bytes.subarray(part.length)).length === 0) this.#leaving.shift();
    }
  }

  /** Ten unlinks take a millisecond. */
  #receive(now: number): void {
    for (let room = this.uplink, unlinks = 0, next; unlinks < 10 && (next = this.#arriving[0])?.at <= now;) {
      if ((room -= next.left) < 0) return void (next.left = -room);
      const { command } = this.#arriving.shift()!;
      if (command.kind === "unlink") {
        unlinks++;
        this.#unlink(command, now);
      } else if (command.endpoint === 0x81 || command.endpoint === 0x02) this.#queue.push(command);
      else if (command.endpoint === 0x03) this.#reply(retSubmit(command.seqnum));
      else if ((command.endpoint & 0x7f) === 0 && this.answersControl) this.#reply(retSubmit(command.seqnum));
    }
  }

  #unlink({ seqnum, target }: Command, now: number): void {
    const position = this.#queue.findIndex((urb) => urb.seqnum === target);
    const completedAt = this.#completedAt.get(target);
    const distance = position < 0 ? now - (completedAt ?? -Infinity) : (position + 1 - this.#due) * this.pace;
    if (distance <= WINDOW) this.races++;
    if (position >= 0) this.#queue.splice(position, 1);
    if (this.answersUnlinks) this.#reply(retUnlink(seqnum, completedAt === undefined ? -104 : 0));
  }

  #reply(bytes: Buffer): void {
    this.#leaving.push({ bytes, at: this.clock.now + this.delay });
  }
}
