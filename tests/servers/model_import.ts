// The transfers of one import on a model server.
import { Buffer } from "node:buffer";
import type { Socket } from "node:net";
import { decodeCommand } from "../../src/testing/messages.ts";
import type { PluggedDevice } from "../../src/testing/plugged_device.ts";
import { runUrb } from "../../src/testing/run_urb.ts";
import { type Command, join, parseCommand, retSubmit, retUnlink, type SubmitReply } from "../support/wire.ts";
import type { Behaviour } from "./models.ts";

/** Milliseconds that a control request takes, so that a second one has time to meet it. */
const CONTROL_TIME = 1;
/** The milliseconds for which a server that paces each read lets them wait, in turn. */
const PACES = [4, 1, 3, 2];
const START_FRAME_OFFSET = 28;
const [STALL, TOO_LONG, CANCELLED, SHUT_DOWN] = [-32, -90, -104, -108];

/** What a client has asked of a model server. */
export interface Traffic {
  readonly commands: Command[];
  /** The control requests that came while another was pending, each as its setup packet in hexadecimal. */
  readonly overlaps: string[];
  /** The most transfers that were pending at once, by endpoint address. */
  readonly mostPending: Map<number, number>;
}

interface Transfer {
  readonly command: Command;
  /** The endpoint's address, and 0 for both directions of endpoint 0. */
  readonly address: number;
  /** Whether the server has yet to hand it to the device. */
  isDelayed?: boolean;
  /** Set while the device is working on it. */
  running?: AbortController;
  /** Called if it is stopped before the device has finished it. */
  whenStopped?: () => void;
}

export class ModelImport {
  isOpen = true;
  readonly #behaviour: Behaviour;
  readonly #device: PluggedDevice;
  readonly #socket: Socket;
  readonly #traffic: Traffic;
  /** Oldest first. */
  readonly #pending = new Set<Transfer>();
  readonly #timers = new Set<ReturnType<typeof setTimeout>>();
  /** For `cutsControlShort`: the request that the firmware is on, and an answer that no transfer took. */
  #firmwareRequest: AbortController | undefined;
  #staleAnswer: ArrayLike<number> = [];
  #isDiskDeaf = false;

  constructor(behaviour: Behaviour, device: PluggedDevice, socket: Socket, traffic: Traffic) {
    [this.#behaviour, this.#device, this.#socket, this.#traffic] = [behaviour, device, socket, traffic];
    let input = Buffer.alloc(0);
    socket.on("data", (chunk: Buffer) => {
      input = Buffer.concat([input, chunk]);
      for (let command; this.isOpen && (command = parseCommand(input)); input = input.subarray(command.raw.length)) {
        traffic.commands.push(command);
        if (command.kind === "unlink") this.#unlink(command);
        else this.#submit(command);
      }
      this.#schedule();
    });
    for (const event of ["end", "close"]) socket.on(event, () => this.#hangUp());
  }

  #hangUp(): void {
    if (!this.isOpen) return;
    this.isOpen = false;
    for (const timer of this.#timers) clearTimeout(timer);
    for (const { running } of this.#pending) running?.abort();
    this.#firmwareRequest?.abort();
    this.#pending.clear();
    this.#socket.destroy();
    this.#device.reset();
  }

  #submit(command: Command): void {
    const { maxPending = Infinity, maxTransferSize = Infinity, waitingReads, idleRead } = this.#behaviour;
    const transfer: Transfer = { command, address: command.endpoint & 0x7f ? command.endpoint : 0 };
    const earlier = this.#pendingOn(transfer.address);
    const { mostPending, overlaps } = this.#traffic;
    mostPending.set(transfer.address, Math.max(mostPending.get(transfer.address) ?? 0, earlier.length + 1));
    if (transfer.address === 0 && earlier.length > 0) overlaps.push(join(command.setup).toString("hex"));

    this.#pending.add(transfer);
    if (this.#pending.size > maxPending) return this.#hangUp();
    if (command.length > maxTransferSize) return this.#finish(transfer, { status: TOO_LONG });
    if (transfer.address === 0) {
      if (this.#behaviour.answersAtOnce) return;
      return this.#behaviour.cutsControlShort ? this.#feedFirmware(transfer) : this.#delay(transfer, CONTROL_TIME);
    }
    if (!(transfer.address & 0x80)) return;

    if (waitingReads === "paces each by itself") this.#delay(transfer, PACES[command.seqnum % PACES.length]);
    for (const read of earlier) {
      if (waitingReads === "forgets all but the newest") this.#stop(read, () => this.#pending.delete(read));
      if (waitingReads === "fills the newest first") this.#stop(read, () => {});
    }
    if (idleRead?.after) this.#after(idleRead.after, () => this.#answerIdle(transfer));
  }

  #unlink({ seqnum, target }: Command): void {
    const { cancelled, tooLate } = this.#behaviour.unlinkStatus ?? { cancelled: CANCELLED, tooLate: 0 };
    const transfer = [...this.#pending].find(({ command }) => command.seqnum === target);
    const confirm = () =>
      this.#send(retUnlink(seqnum, transfer && this.#pending.delete(transfer) ? cancelled : tooLate));
    // A transfer whose result is on its way gets to deliver it first.
    if (!transfer?.running) return confirm();
    this.#stop(transfer, () => {});
    transfer.isDelayed = true;
    this.#after(0, confirm);
  }

  /** Hands the device each transfer whose turn has come. */
  #schedule(): void {
    const { workers, waitingReads } = this.#behaviour;
    const ready = [...this.#pending].filter(({ isDelayed, running }) => running || !isDelayed);
    const count = workers === "one for each endpoint" ? this.#device.endpoints().length : workers;
    const withWorker = ready.filter(({ address }) => address !== 0).slice(0, count);
    const candidates = [...ready.filter(({ address }) => address === 0), ...withWorker];
    for (const [address, queue] of Map.groupBy(candidates, ({ address }) => address)) {
      if (queue.some(({ running }) => running) || (this.#isDiskDeaf && address !== 0 && !(address & 0x80))) continue;
      void this.#run(queue.at(address & 0x80 && waitingReads === "fills the newest first" ? -1 : 0)!);
    }
  }

  async #run(transfer: Transfer): Promise<void> {
    const { signal } = transfer.running = new AbortController();
    if (transfer.address & 0x80 && this.#behaviour.idleRead?.after === 0) {
      setImmediate(() => this.#answerIdle(transfer));
    }
    const reply = await this.#askDevice(transfer, signal);
    transfer.running = undefined;
    if (reply) this.#finish(transfer, reply);
    else transfer.whenStopped?.();
    this.#schedule();
  }

  /** Gives nothing if `signal` aborts before the device has a result. */
  async #askDevice({ command, address }: Transfer, signal: AbortSignal): Promise<SubmitReply | undefined> {
    const reply = address === 0 ? this.#intercept(command) : undefined;
    if (reply) return reply;
    const endpoint = this.#device.endpoints().find((candidate) => candidate.address === address);
    if (address !== 0 && !endpoint) return { status: STALL };
    const urb = { header: decodeCommand(command.raw), endpoint, data: command.data };
    const stopped = new Promise<undefined>((resolve) => signal.onabort = () => setImmediate(() => resolve(undefined)));
    const result = await Promise.race([runUrb(this.#device, urb, signal).catch(() => undefined), stopped]);
    return result && { status: result.errno, data: result.data, actual: result.actualLength };
  }

  /** Carries out the control requests that the server does not leave to the device. */
  #intercept({ setup: [requestType, request, value, descriptorType, index] }: Command): SubmitReply | undefined {
    const { hangsUpOnClearHalt, describesReportsLate, diskIgnoresReset } = this.#behaviour;
    const device = this.#device;
    const is = (type: number, code: number) => requestType === type && request === code;
    if (is(0x02, 0x01) && hangsUpOnClearHalt) this.#hangUp();
    if (is(0x21, 0xff) && diskIgnoresReset) this.#isDiskDeaf = true;
    if (is(0x81, 0x06) && descriptorType === 0x22 && describesReportsLate && !device.record.configurationValue) {
      return {};
    }
    if (is(0x01, 0x0b) && device.findSetting(index, value)) {
      return (device.setInterface(device.findSetting(index, value)!), {});
    }
    if (!is(0x00, 0x09) || !device.hasConfiguration(value)) return undefined;
    for (const other of this.#pending) {
      if (other.address !== 0) this.#stop(other, () => this.#finish(other, { status: SHUT_DOWN }));
    }
    device.setConfiguration(value);
    this.#isDiskDeaf = false;
    return {};
  }

  #feedFirmware(transfer: Transfer): void {
    transfer.isDelayed = true;
    this.#firmwareRequest?.abort();
    const { signal } = this.#firmwareRequest = new AbortController();
    const isRead = ({ command }: Transfer) => command.endpoint === 0x80;
    this.#after(CONTROL_TIME, async () => {
      const reply = signal.aborted ? undefined : await this.#askDevice(transfer, signal);
      // The server confirms a request that sends data, whether or not the firmware has carried it out.
      if (!isRead(transfer)) return this.#finish(transfer, reply ?? { actual: transfer.command.length });
      if (!reply) return;
      const data = join(this.#staleAnswer, reply.data ?? []);
      const oldest = this.#pendingOn(0).find(isRead);
      this.#staleAnswer = oldest ? [] : data;
      if (oldest) this.#finish(oldest, { status: reply.status, data: data.subarray(0, oldest.command.length) });
    });
  }

  #answerIdle(read: Transfer): void {
    const length = this.#behaviour.idleRead!.gives === "zeros" ? read.command.length : 0;
    this.#stop(read, () => this.#finish(read, { data: new Uint8Array(length) }));
  }

  /** Takes a transfer away from the device, and calls `then` unless the device had finished it. */
  #stop(transfer: Transfer, then: () => void): void {
    if (!transfer.running) return then();
    transfer.whenStopped = then;
    transfer.running.abort();
  }

  #finish(transfer: Transfer, reply: SubmitReply): void {
    if (!this.#pending.delete(transfer)) return;
    const { seqnum, raw } = transfer.command;
    const bytes = retSubmit(seqnum, reply);
    if (this.#behaviour.echoesStartFrame && transfer.address === 0) {
      bytes.set(raw.subarray(START_FRAME_OFFSET, START_FRAME_OFFSET + 4), START_FRAME_OFFSET);
    }
    this.#send(bytes);
  }

  #delay(transfer: Transfer, time: number): void {
    transfer.isDelayed = true;
    this.#after(time, () => transfer.isDelayed = false);
  }

  #after(time: number, work: () => unknown): void {
    const timer = setTimeout(() => {
      this.#timers.delete(timer);
      work();
      this.#schedule();
    }, time);
    this.#timers.add(timer);
  }

  #pendingOn(address: number): Transfer[] {
    return [...this.#pending].filter((transfer) => transfer.address === address);
  }

  #send(bytes: Uint8Array): void {
    if (this.isOpen) this.#socket.write(bytes);
  }
}
