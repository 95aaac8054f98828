import type { Condition } from "../support/condition.ts";
import { pause, startTimer, type Timer } from "../support/timers.ts";
import type { PortSettings } from "../reconnect/port_settings.ts";
import type { ReconnectingPort } from "../reconnect/reconnecting_port.ts";
import { Backlog, type QueuedRequest } from "./backlog.ts";
import { answer, ComPortCode, type ComPortRequest, isCodingRequest, Purge, settingRequest } from "./com_port.ts";
import { DataPump } from "./data_pump.ts";
import { EspReset, PAIRING_TIME } from "./esp_reset.ts";
import type { Notifier } from "./notifier.ts";
import type { Outgoing } from "./outgoing.ts";

// Times are in milliseconds.

/** The time for the rest of a line coding to come. One half of a change may be invalid without the other. */
const GATHERING_TIME = 10;
const MAX_GATHERED = 4;
/** How often requests that wait behind data are looked at. */
const WATCH_INTERVAL = 100;
/** A setting that has waited this long behind data is answered ahead of its turn. pyserial gives up after 3 s. */
const ANSWER_TIME = 1500;
/** The longest pause of a client's, between two requests that were held up, that is played back. */
const MAX_PAUSE = 1000;
const SIGNATURE = new TextEncoder().encode("usbip-client");

export interface RunnerParts {
  readonly port: ReconnectingPort;
  readonly outgoing: Outgoing;
  readonly notifier: Notifier;
  /** Woken whenever the backlog, or the room to answer, changes. */
  readonly changed: Condition;
  /** Gives up the rest of the backlog. */
  readonly signal: AbortSignal;
  /** Tells the user why a request was not carried out. */
  onRefused(reason: unknown): void;
}

/**
 * Carries out a client's data and RFC 2217 requests on the port, in the order in which they came.
 *
 * There are two exceptions, for a port that takes no data. A purge never waits. And a change of the lines passes data
 * that has stood still for most of a second, since it may be the reset that a hung board needs.
 */
export class RequestRunner {
  readonly backlog = new Backlog();
  readonly pump: DataPump;
  readonly #parts: RunnerParts;
  readonly #espReset = new EspReset();
  /** Work that was started while the main loop waited for the port. The loop goes on only when this has ended. */
  #aside: Promise<unknown> = Promise.resolve();
  #isPurgingInput = false;
  #watchTimer: Timer;
  /** When the previous request was answered, if that was ahead of its turn. */
  #answeredEarlyAt: number | undefined;

  constructor(parts: RunnerParts) {
    this.#parts = parts;
    this.pump = new DataPump(parts.port, parts.signal);
  }

  addData(data: Uint8Array): void {
    this.backlog.addData(data);
    this.#parts.changed.wake();
  }

  addRequest(request: ComPortRequest): void {
    if (request.code === ComPortCode.purge) {
      const [sides] = request.value;
      if (sides & Purge.output) {
        this.backlog.dropData();
        this.#aside = Promise.all([this.#aside, this.pump.purge()]);
      }
      const isBehindData = this.pump.isBusy || this.backlog.startsWithData ||
        (this.pump.hasUnsent && this.backlog.requests.length > 0);
      if (sides === Purge.input && isBehindData && !this.#isPurgingInput) return this.#purgeInput(request);
    }
    this.backlog.addRequest(request);
    this.#parts.changed.wake();
  }

  /** Runs until the backlog is empty and `isLast` says that no more will come. By then all the data has been sent. */
  async run(isLast: () => boolean): Promise<void> {
    const { backlog, pump } = this;
    const { changed, outgoing, signal } = this.#parts;
    const hasWork = (): boolean => backlog.isEmpty ? isLast() : backlog.startsWithData || outgoing.mayAnswer;
    while (true) {
      await changed.until(hasWork, { signal });
      await this.#aside;
      if (backlog.isEmpty && isLast()) return await pump.drain();
      const request = backlog.nextRequest;
      if (backlog.startsWithData) await this.#watching(pump.writeFrom(backlog));
      else if (request && pump.hasUnsent && this.#changesPort(request)) await this.#watching(pump.drain());
      else if (request) await this.#obey(backlog.requests.shift()!);
      changed.wake();
    }
  }

  /** Waits for the port, and meanwhile looks after the requests that are held up. */
  async #watching(work: Promise<void>): Promise<void> {
    let isOver = false;
    const watch = (): void => {
      if (isOver) return;
      this.#watchTimer = startTimer(
        WATCH_INTERVAL,
        () => this.#aside = this.#aside.then(() => this.#unblock()).then(watch, () => {}),
      );
    };
    watch();
    // The backlog has shrunk, and the wait may never end. Only a client that is read from is seen to leave.
    this.#parts.changed.wake();
    await work.finally(() => {
      isOver = true;
      clearTimeout(this.#watchTimer);
    });
  }

  async #unblock(): Promise<void> {
    const { port, outgoing, changed } = this.#parts;
    const { requests } = this.backlog;
    const movesLines = (request: QueuedRequest): boolean => request.code === ComPortCode.control;
    while (this.pump.isStuck && port.current && outgoing.mayAnswer && requests.some(movesLines)) {
      await this.#obey(requests.shift()!);
      changed.wake();
    }

    const now = performance.now();
    if (!port.current || !requests.some(({ arrivedAt, answeredAt }) => answeredAt || now - arrivedAt > ANSWER_TIME)) {
      return;
    }
    let expected = port.settings;
    for (const request of requests) {
      const setting = settingRequest(request);
      if (!setting) continue;
      expected = { ...expected, ...setting.wanted };
      if (request.answeredAt === undefined) outgoing.command(setting.answer(expected));
      request.answeredAt ??= now;
    }
  }

  #changesPort(request: ComPortRequest): boolean {
    return this.#parts.port.differences(settingRequest(request)?.wanted ?? {}) !== undefined;
  }

  #purgeInput(request: ComPortRequest): void {
    this.#isPurgingInput = true;
    this.#obeyOther(request).catch(() => {}).finally(() => this.#isPurgingInput = false);
  }

  async #obey(request: QueuedRequest): Promise<void> {
    // The client has gone on, and timed this request from that answer. A pulse must keep its length.
    const gap = request.arrivedAt - (this.#answeredEarlyAt ?? Infinity);
    this.#answeredEarlyAt = request.answeredAt;
    if (gap > 0) await pause(Math.min(gap, MAX_PAUSE), this.#parts.signal);
    if (!settingRequest(request)) await this.#obeyOther(request);
    else if (isCodingRequest(request)) await this.#setCoding(request);
    else await this.#setControl(request);
  }

  async #obeyOther({ code, value: [value] }: ComPortRequest): Promise<void> {
    const { port, outgoing, notifier, signal } = this.#parts;
    if (value === undefined && code === ComPortCode.signature) outgoing.command(answer(code, ...SIGNATURE));
    else if (code === ComPortCode.modemState) {
      notifier.setSignals(await port.current?.getSignals().catch(() => undefined));
      notifier.repeatSignals();
    } else if (value === undefined) return;
    else if (code === ComPortCode.lineMask) outgoing.command(answer(code, notifier.lineMask = value));
    else if (code === ComPortCode.modemMask) outgoing.command(answer(code, notifier.modemMask = value));
    else if (code === ComPortCode.purge && value >= 1 && value <= 3) {
      if (value & Purge.input) outgoing.purge();
      const direction = (["input", "output", "both"] as const)[value - 1];
      await port.use((open) => open.purge(direction), signal).catch((error) => this.#refuse(error));
      if (value & Purge.input) outgoing.purge();
      outgoing.command(answer(code, value));
    }
  }

  /** Clients send the whole line coding whenever they change anything, so it is set in one go. */
  async #setCoding(first: QueuedRequest): Promise<void> {
    const { signal } = this.#parts;
    const requests = [first];
    if (this.#changesPort(first)) {
      await pause(GATHERING_TIME, signal);
      for (let next; requests.length < MAX_GATHERED && (next = this.backlog.nextRequest) && isCodingRequest(next);) {
        requests.push(this.backlog.requests.shift()!);
      }
    }
    const all = requests.flatMap((request) => Object.entries(settingRequest(request)!.wanted));
    const wanted = Object.fromEntries(all);
    const isOneChange = requests.length > 1 && all.length === Object.keys(wanted).length;
    if (isOneChange) await this.#change(wanted).catch(() => signal.throwIfAborted());
    // What was refused together may be taken in part.
    for (const request of requests) await this.#set(request);
  }

  async #setControl(request: QueuedRequest): Promise<void> {
    const { port, changed, signal } = this.#parts;
    const { wanted } = settingRequest(request)!;
    if (!this.#espReset.isFirstOfPair(wanted, port.settings)) return await this.#set(request);
    this.#answer(request, { ...port.settings, ...wanted });
    const { requests } = this.backlog;
    await changed.until(() => requests.length > 0, { signal, timeout: PAIRING_TIME });
    const isPair = requests.length > 0 && settingRequest(requests[0])?.wanted.requestToSend === false;
    await this.#change({ ...wanted, ...isPair && { requestToSend: false } }).catch((error) => this.#refuse(error));
  }

  async #set(request: QueuedRequest): Promise<void> {
    const { wanted, unsupported } = settingRequest(request)!;
    if (unsupported) this.#refuse(`There is no ${unsupported}.`);
    await this.#change(wanted).catch((error) => this.#refuse(error));
    this.#answer(request, this.#parts.port.settings);
  }

  #answer(request: QueuedRequest, settings: PortSettings): void {
    if (request.answeredAt === undefined) this.#parts.outgoing.command(settingRequest(request)!.answer(settings));
  }

  async #change(wanted: Partial<PortSettings>): Promise<void> {
    const { port, signal } = this.#parts;
    if (!port.differences(wanted)) return;
    await port.use(() => port.change(wanted), signal);
    // A board answers DTR and RTS at once, and a chip that is polled would tell of it late.
    if ("dataTerminalReady" in wanted || "requestToSend" in wanted) port.current?.getSignals().catch(() => {});
  }

  #refuse(reason: unknown): void {
    this.#parts.signal.throwIfAborted();
    this.#parts.onRefused(reason);
  }
}
