import { forCommandLine } from "../cli/io/advice.ts";
import { bytesPerMillisecond } from "../drivers/serial/line_coding.ts";
import { pause } from "../support/timers.ts";
import { type ReconnectingPort, writeTo } from "../reconnect/reconnecting_port.ts";
import type { PortSettings } from "../reconnect/port_settings.ts";
import { Backlog } from "./backlog.ts";
import { answer, Code, isCodingRequest, Purge, type Request, type SettingRequest, settingRequest } from "./com_port.ts";
import type { Condition } from "../support/condition.ts";
import { EspReset, PAIRING_TIME } from "./esp_reset.ts";
import type { Notifier } from "./notifier.ts";
import type { Outgoing } from "./outgoing.ts";

/** The bytes in one write to the port. */
export const WRITE_SIZE = 4096;
/** No more than this has been written to the port and not yet sent. */
const MAX_UNSENT = 16 * WRITE_SIZE;
/** The time for the rest of a line coding to come. One half of a change may be invalid without the other. */
const GATHERING_TIME = 10;
const MAX_GATHERED = 4;
const SIGNATURE = new TextEncoder().encode("usbip-client");

export interface ExecutorParts {
  readonly link: ReconnectingPort;
  readonly outgoing: Outgoing;
  readonly notifier: Notifier;
  /** Woken whenever the backlog, or the room to answer, changes. */
  readonly changed: Condition;
  /** Gives up the rest of the backlog. */
  readonly signal: AbortSignal;
  say(text: string): void;
}

/** Carries out a client's data and requests on the port, one after another. */
export class Executor {
  readonly backlog = new Backlog();
  /** When the port should have sent all that it has been given. */
  sentBy = 0;
  readonly #parts: ExecutorParts;
  readonly #espReset = new EspReset();
  /** The data that is being written. It is emptied by a purge. */
  #writing: Uint8Array | undefined;
  /** While the port is busy with data, which a purge must not wait behind. */
  #isSending = false;
  #purging: Promise<void> | undefined;
  #isPurgingInput = false;

  constructor(parts: ExecutorParts) {
    this.#parts = parts;
  }

  add(entry: Uint8Array | Request): void {
    if (!(entry instanceof Uint8Array) && entry.code === Code.purge) {
      if (entry.value[0] & Purge.output) this.#dropOutput();
      const isBehindData = this.#isSending || this.backlog.next instanceof Uint8Array;
      if (entry.value[0] === Purge.input && isBehindData && !this.#isPurgingInput) return this.#purgeInput(entry);
    }
    this.backlog.add(entry);
    this.#parts.changed.wake();
  }

  /** Until the backlog is empty and `isLast` says that no more will come. Then all the data has been sent. */
  async run(isLast: () => boolean): Promise<void> {
    const { changed, outgoing, signal } = this.#parts;
    while (true) {
      await changed.until(() => this.backlog.next ? outgoing.hasRoom : isLast(), { signal });
      await this.#purging;
      this.#purging = undefined;
      const { next } = this.backlog;
      if (!next) return await this.#drain();
      const step = next instanceof Uint8Array ? this.#write() : this.#obey(this.backlog.take() as Request);
      // Before it ends, which it may never do: only a client that is read from is seen to leave.
      changed.wake();
      await step;
      changed.wake();
    }
  }

  #dropOutput(): void {
    this.backlog.dropData();
    this.#writing = undefined;
    if (this.#isSending) this.#purging ??= this.#parts.link.current?.purge("output").catch(() => {});
  }

  #purgeInput(request: Request): void {
    this.#isPurgingInput = true;
    this.#obey(request).catch(() => {}).finally(() => this.#isPurgingInput = false);
  }

  async #write(): Promise<void> {
    const { length } = this.#writing = this.backlog.takeData(WRITE_SIZE);
    const [now, rate] = [performance.now(), bytesPerMillisecond(this.#parts.link.settings)];
    this.sentBy = Math.min(Math.max(this.sentBy, now) + length / rate, now + MAX_UNSENT / rate);
    await this.#send(async (port) => this.#writing && await writeTo(port, this.#writing));
  }

  #drain(): Promise<void> {
    return this.#send((port) => port.drain());
  }

  async #send(work: Parameters<ReconnectingPort["use"]>[0]): Promise<void> {
    this.#isSending = true;
    await this.#parts.link.use(work, this.#parts.signal).finally(() => this.#isSending = false);
  }

  async #obey(request: Request): Promise<void> {
    const { link, outgoing, notifier, signal } = this.#parts;
    const { code, value: [value] } = request;
    const setting = settingRequest(request);
    if (setting) return await (isCodingRequest(request) ? this.#setCoding(setting) : this.#setControl(setting));
    if (value === undefined && code === Code.signature) outgoing.command(answer(code, ...SIGNATURE));
    else if (code === Code.modemState) {
      notifier.setSignals(await link.current?.getSignals().catch(() => undefined));
      notifier.repeatSignals();
    } else if (value === undefined) return;
    else if (code === Code.lineMask) outgoing.command(answer(code, notifier.lineMask = value));
    else if (code === Code.modemMask) outgoing.command(answer(code, notifier.modemMask = value));
    else if (code === Code.purge && value >= 1 && value <= 3) {
      if (value & Purge.input) outgoing.purge();
      const direction = (["input", "output", "both"] as const)[value - 1];
      await link.use((port) => port.purge(direction), signal).catch((error) => this.#refuse(error));
      if (value & Purge.input) outgoing.purge();
      outgoing.command(answer(code, value));
    }
  }

  /** Clients send the whole line coding whenever they change anything, so it is set in one go. */
  async #setCoding(first: SettingRequest): Promise<void> {
    const { link, signal } = this.#parts;
    const requests = [first];
    if (link.differences(first.wanted)) {
      await pause(GATHERING_TIME, signal);
      for (let next; requests.length < MAX_GATHERED && (next = this.#nextRequest()) && isCodingRequest(next);) {
        this.backlog.take();
        requests.push(settingRequest(next)!);
      }
    }
    const all = requests.flatMap(({ wanted }) => Object.entries(wanted));
    const wanted = Object.fromEntries(all);
    const isOneChange = requests.length > 1 && all.length === Object.keys(wanted).length;
    if (isOneChange) await this.#change(wanted).catch(() => signal.throwIfAborted());
    // What was refused together may be taken in part.
    for (const request of requests) await this.#set(request);
  }

  async #setControl(request: SettingRequest): Promise<void> {
    const { link, outgoing, changed, signal } = this.#parts;
    if (this.#espReset.isFirstOfPair(request.wanted, link.settings)) {
      outgoing.command(request.answer({ ...link.settings, ...request.wanted }));
      await changed.until(() => this.backlog.next, { signal, timeout: PAIRING_TIME });
      const next = this.#nextRequest();
      const isPair = next && settingRequest(next)?.wanted.requestToSend === false;
      await this.#change({ ...request.wanted, ...isPair && { requestToSend: false } }).catch((e) => this.#refuse(e));
    } else await this.#set(request);
  }

  async #set(request: SettingRequest): Promise<void> {
    if (request.unsupported) this.#refuse(`There is no ${request.unsupported}.`);
    await this.#change(request.wanted).catch((error) => this.#refuse(error));
    this.#parts.outgoing.command(request.answer(this.#parts.link.settings));
  }

  async #change(wanted: Partial<PortSettings>): Promise<void> {
    const { link, signal } = this.#parts;
    if (!link.differences(wanted)) return;
    await this.#drain();
    await link.use(() => link.change(wanted), signal);
    // A board answers DTR and RTS at once, and a chip that is polled would tell of it late.
    if ("dataTerminalReady" in wanted || "requestToSend" in wanted) link.current?.getSignals().catch(() => {});
  }

  #nextRequest(): Request | undefined {
    const { next } = this.backlog;
    return next instanceof Uint8Array ? undefined : next;
  }

  #refuse(error: unknown): void {
    this.#parts.signal.throwIfAborted();
    this.#parts.say(`Refused the client's request. ${forCommandLine(error)}`);
  }
}
