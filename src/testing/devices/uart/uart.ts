import { concat } from "../../../support/bytes.ts";
import { checkBytes, checkInteger, checkOneOf } from "../../../support/checks.ts";
import { Condition } from "../../../support/condition.ts";
import { Queue } from "../../../support/queue.ts";
import { abortable } from "../../../support/timers.ts";
import type { VirtualEndpoint } from "../../virtual_device.ts";
import type {
  BoardSignals,
  ChipSignals,
  LineFault,
  LineSettings,
  SerialBoard,
  SerialDeviceOptions,
  SerialLine,
} from "./serial_line.ts";

const [XON, XOFF] = [0x11, 0x13];
const FAULTS: readonly LineFault[] = ["break", "parity", "framing", "overrun"];

/** Where a chip's status byte has each line, or each fault. */
export type Bits<Name extends string> = Readonly<Record<Name, number>>;

/** A 16550's modem and line status registers. */
export const MODEM_STATUS = { clearToSend: 0x10, dataSetReady: 0x20, ringIndicator: 0x40, dataCarrierDetect: 0x80 };
export const LINE_STATUS = { overrun: 0x02, parity: 0x04, framing: 0x08, break: 0x10 };

/** What every virtual chip has behind its registers: a receive FIFO, the lines, and a board. */
export class Uart implements SerialLine {
  settings: LineSettings = { baudRate: 9600, dataBits: 8, stopBits: 1, parity: "none", flowControl: "none" };
  signals: ChipSignals = { dataTerminalReady: false, requestToSend: false, break: false };
  /** Whether faults keep their place in the data. Otherwise they are latched at once. */
  faultsInData = false;
  /** Whether there is a fault or a change of input that the chip has not yet told of. */
  hasNews = false;
  readonly #capacity: number;
  readonly #board: SerialBoard;
  readonly #received = new Queue<{ rest: Uint8Array } | LineFault>();
  readonly #latched = new Set<LineFault>();
  #size = 0;
  #isOverrun = false;
  #hasSeenXoff = false;
  #asked = this.signals;
  #inputs: BoardSignals = { clearToSend: false, dataSetReady: false, dataCarrierDetect: false, ringIndicator: false };
  #sending: Promise<unknown> = Promise.resolve();
  #waitingSends = 0;
  readonly #changed = new Condition();

  constructor({ board = loopbackPlug, fifoSize }: SerialDeviceOptions, usualFifoSize: number, port = 0) {
    this.#capacity = checkInteger("fifoSize", fifoSize ?? usualFifoSize, 1, 1 << 30);
    this.#board = board(this, port) ?? {};
  }

  /** The received bytes that it holds. */
  get size(): number {
    return this.#size;
  }

  /** Whether there is data, or a fault in place of it. */
  get hasInput(): boolean {
    return this.#received.size > 0;
  }

  get isFull(): boolean {
    return this.#size >= this.#capacity;
  }

  async send(given: Uint8Array, signal?: AbortSignal): Promise<void> {
    const data = new Uint8Array(checkBytes("The data", given));
    if (data.length === 0) return;
    const hasRoom = (): boolean => !this.isFull;
    if (this.#waitingSends === 0 && hasRoom()) return this.#receive(data);
    this.#waitingSends++;
    const before = this.#sending;
    const sent = abortable(before, signal).then(() => this.until(hasRoom, signal)).then(() => this.#receive(data));
    this.#sending = sent.catch(() => before).finally(() => this.#waitingSends--);
    await sent;
  }

  sendNow(data: Uint8Array): number {
    const kept = new Uint8Array(checkBytes("The data", data).subarray(0, Math.max(this.#capacity - this.#size, 0)));
    if (kept.length > 0) this.#receive(kept);
    if (kept.length < data.length && !this.#isOverrun) {
      this.fault("overrun");
      this.#isOverrun = true;
    }
    return data.length - kept.length;
  }

  setSignals(signals: Partial<BoardSignals>): void {
    const before = this.#inputs;
    this.#inputs = { ...before, ...signals };
    if (differ(before, this.#inputs)) this.announce();
  }

  fault(kind: LineFault): void {
    checkOneOf("A fault", kind, FAULTS);
    if (this.faultsInData) this.#received.push(kind);
    else this.#latched.add(kind);
    this.announce();
  }

  announce(): void {
    this.hasNews = true;
    this.notify();
  }

  /** Applies what one request has changed. */
  configure(settings: Partial<LineSettings>, signals: Partial<ChipSignals> = {}): void {
    const before = this.settings;
    this.settings = { ...before, ...settings };
    this.#hasSeenXoff &&= this.settings.flowControl === "software";
    if (differ(before, this.settings)) this.#board.onSettings?.(this.settings);
    this.drive(signals);
  }

  drive(signals: Partial<ChipSignals>): void {
    const before = this.signals;
    this.#asked = { ...this.#asked, ...signals };
    this.signals = this.settings.flowControl !== "hardware"
      ? this.#asked
      : { ...this.#asked, requestToSend: !this.isFull };
    if (differ(before, this.signals)) this.#board.onSignals?.(this.signals);
    this.notify();
  }

  /** DTR is in bit 0 and RTS in bit 1. Bits 8 and 9 say which of them to set. */
  driveMasked(value: number): void {
    this.drive({
      ...value & 0x100 ? { dataTerminalReady: (value & 1) !== 0 } : {},
      ...value & 0x200 ? { requestToSend: (value & 2) !== 0 } : {},
    });
  }

  /** A bulk OUT endpoint that leads to the board. */
  output(address: number, maxPacketSize?: number): VirtualEndpoint {
    const maySend = (): boolean =>
      ({ none: true, hardware: this.#inputs.clearToSend, software: !this.#hasSeenXoff })[this.settings.flowControl];
    const write = async (data: Uint8Array, signal: AbortSignal): Promise<void> => {
      if (!maySend()) await this.until(maySend, signal);
      if (data.length > 0) await this.#board.onData?.(data, signal);
    };
    return { address, type: "bulk", maxPacketSize, write };
  }

  /** A bulk IN endpoint that gives plain data as soon as there is any. */
  input(address: number, maxPacketSize?: number): VirtualEndpoint {
    const read = (length: number, signal: AbortSignal): Promise<Uint8Array> =>
      this.until(() => this.hasInput, signal).then(() => this.take(length));
    return { address, type: "bulk", maxPacketSize, read };
  }

  /** Takes up to `length` bytes, from no more than `sends` of the board's, and stops at a fault. */
  take(length: number, sends = Infinity): Uint8Array {
    const parts: Uint8Array[] = [];
    for (let head; length > 0 && parts.length < sends && typeof (head = this.#received.peek()) === "object";) {
      const part = head.rest.subarray(0, length);
      head.rest = head.rest.subarray(length);
      if (head.rest.length === 0) this.#received.shift();
      parts.push(part);
      length -= part.length;
      this.#size -= part.length;
    }
    this.drive({});
    return concat(parts);
  }

  /** Takes the faults that are latched or next in the data, as a status byte. */
  takeFaults(bits: Bits<LineFault>): number {
    while (typeof this.#received.peek() === "string") this.#latched.add(this.#received.shift() as LineFault);
    const status = [...this.#latched].reduce((all, kind) => all | bits[kind], 0);
    this.#latched.clear();
    return status;
  }

  /** The board's lines as a status byte. */
  inputs(bits: Bits<keyof BoardSignals>): number {
    const names = Object.keys(this.#inputs) as (keyof BoardSignals)[];
    return names.reduce((all, name) => this.#inputs[name] ? all | bits[name] : all, 0);
  }

  /** Resolves when there is news, which then counts as told. */
  async nextNews(signal: AbortSignal): Promise<void> {
    await this.until(() => this.hasNews, signal);
    this.hasNews = false;
  }

  /** Drops what has been received. */
  purge(): void {
    this.#received.takeAll();
    this.#latched.clear();
    this.#size = 0;
    this.drive({});
  }

  async until(condition: () => boolean, signal?: AbortSignal): Promise<void> {
    while (!condition()) await this.#changed.until(condition, { signal });
  }

  /** Makes `until` look again. */
  notify(): void {
    this.#changed.wake();
  }

  #receive(data: Uint8Array): void {
    this.#received.push({ rest: data });
    this.#size += data.length;
    this.#isOverrun = false;
    const last = this.settings.flowControl === "software" && data.findLast((byte) => byte === XON || byte === XOFF);
    if (last) this.#hasSeenXoff = last === XOFF;
    this.drive({});
  }
}

function loopbackPlug(line: SerialLine): SerialBoard {
  return {
    onData: (data, signal) => line.send(data, signal),
    onSignals: ({ dataTerminalReady: dtr, requestToSend }) =>
      line.setSignals({ dataSetReady: dtr, dataCarrierDetect: dtr, clearToSend: requestToSend }),
  };
}

function differ<T extends object>(a: T, b: T): boolean {
  return (Object.keys(a) as (keyof T)[]).some((key) => a[key] !== b[key]);
}
