import { type Device, UsbipError } from "../../../mod.ts";
import { withAdvice } from "../../support/advice.ts";
import { checkDuration, checkOneOf, checkOptions, checkSignal, invalid } from "../../support/checks.ts";
import { hasStatus } from "../../support/errors.ts";
import { abortable, pause, withDeadline } from "../../support/timers.ts";
import type { Chip, PortLayout, Request } from "./chip.ts";
import type { ControlPipe } from "./control_pipe.ts";
import type { SerialDriver } from "./find_ports.ts";
import { bytesPerMillisecond, checkLineCoding, type LineCoding } from "./line_coding.ts";
import { LineMonitor } from "./line_monitor.ts";
import { type Pace, ReadAhead } from "./read_ahead.ts";
import { Receiver } from "./receiver.ts";
import {
  FLOW_CONTROLS,
  type FlowControl,
  type SerialOptions,
  type SerialPort,
  type WaitOptions,
} from "./serial_port.ts";
import type { Lines, SerialInputSignals, SerialOutputSignals } from "./signals.ts";
import { Transmitter } from "./transmitter.ts";

const FLUSH_TIME = 5000;
/** Milliseconds, beyond the round trips, that closing waits for a device that does not answer. */
const FAREWELL_TIME = 500;
/** Milliseconds between questions to a chip that is still sending. */
const DRAIN_INTERVAL = 5;
/** Packets in a transfer to a UART. More would only hold up the reads that share the link. */
const WRITE_PACKETS = 128;
const LOW: Lines = { dataTerminalReady: false, requestToSend: false };

/** What a port is made of. */
export interface PortParts {
  readonly device: Device;
  readonly driver: SerialDriver;
  readonly layout: PortLayout;
  readonly chip: Chip;
  readonly control: ControlPipe;
  /** Called once the port has closed. */
  release(): void;
}

/** A port of any chip. */
export class GenericPort implements SerialPort {
  readonly driver: SerialDriver;
  readonly #parts: PortParts;
  readonly #chip: Chip;
  readonly #control: ControlPipe;
  readonly #monitor: LineMonitor;
  readonly #receiver: Receiver;
  readonly #transmitter: Transmitter;
  #coding: Required<LineCoding>;
  /** Whether the chip is known to have `#coding`. */
  #isCodingSure = true;
  #lines = LOW;
  #hardwareFlow = false;
  #isBreak = false;
  /** When the UART should have sent all that it has been given. Unset if it is known to have. */
  #sentBy: number | undefined;
  /** The `#sentBy` of the latest data that a drain has seen leave. */
  #drained: number | undefined;
  /** Whether the chip has been changed, and so has to be closed. */
  #isStarted = false;
  #closing: Promise<void> | undefined;

  constructor(parts: PortParts, options: SerialOptions) {
    const { device, chip, control, layout: { input, output } } = parts;
    this.driver = parts.driver;
    this.#parts = parts;
    this.#chip = chip;
    this.#control = control;
    this.#coding = checkLineCoding(options);
    const pace = (): Pace => ({ rate: bytesPerMillisecond(this.#coding), roundTrip: control.roundTrip });
    const monitor = this.#monitor = new LineMonitor(chip, options, (item) => this.#receiver.push(item));
    this.#receiver = new Receiver(
      device,
      input,
      new ReadAhead(chip, input.maxPacketSize, pace, options.bufferSize),
      (packet, isCut) => {
        if (chip.onPacket) chip.onPacket(packet, monitor);
        else monitor.data(packet);
        if (isCut) monitor.error("overrun");
      },
    );
    this.#transmitter = new Transmitter(device, {
      address: output.address,
      packetSize: output.maxPacketSize,
      endsShort: chip.needsShortPacket ?? false,
      transferSize: chip.fifoSize ? WRITE_PACKETS * output.maxPacketSize : Infinity,
      onSent: (length) => this.#noteSent(length),
    });
  }

  get lineCoding(): Required<LineCoding> {
    return this.#coding;
  }

  get flowControl(): FlowControl {
    return this.#hardwareFlow ? "hardware" : "none";
  }

  get readable(): ReadableStream<Uint8Array> {
    return this.#receiver.stream;
  }

  get writable(): WritableStream<Uint8Array> {
    return this.#transmitter.stream;
  }

  async start(lines: Lines, flowControl: FlowControl, limits: WaitOptions): Promise<void> {
    const { device, layout } = this.#parts;
    const chip = this.#chip;
    // All that can be refused comes before the first request.
    const hardwareFlow = this.#checkFlowControl(flowControl);
    const setUp = [
      ...chip.open?.() ?? [],
      ...chip.setLineCoding(this.#coding, false),
      ...chip.setFlowControl?.(false, LOW) ?? [],
    ];
    const send = (requests: Request[]): Promise<void> =>
      this.#control.send(requests, limits).catch((error) => {
        if (!chip.mayRefuseSettings || !hasStatus(error, "stall", "error", "timeout")) throw error;
      });
    this.#isStarted = true;
    await send(setUp);
    // Before the lines rise, since that makes many a board speak.
    this.#receiver.read();
    this.#monitor.start(device, layout, this.#control.asker());
    this.#lines = lines;
    this.#hardwareFlow = hardwareFlow;
    // Flow control raises RTS, so it comes after DTR.
    await send([
      ...chip.setLines(lines, false),
      ...hardwareFlow ? chip.setFlowControl!(true, lines) : [],
    ]);
    // Until now, a board that was sending anyway had nobody to read it, and perhaps the wrong rate.
    this.#monitor.reportsErrors = true;
  }

  async setSignals(signals: SerialOutputSignals, options?: WaitOptions): Promise<void> {
    options = unlessStray(options);
    this.#checkOpen(options);
    const { dataTerminalReady, requestToSend, break: isBreak } = signals ?? {};
    const setsLines = dataTerminalReady !== undefined || requestToSend !== undefined;
    if (!setsLines && isBreak === undefined) throw invalid("Give dataTerminalReady, requestToSend or break.");
    const breaking = isBreak === undefined ? [] : this.#chip.setBreak(isBreak, this.#coding);
    this.#isBreak = isBreak ?? this.#isBreak;
    this.#lines = {
      dataTerminalReady: dataTerminalReady ?? this.#lines.dataTerminalReady,
      requestToSend: requestToSend ?? this.#lines.requestToSend,
    };
    const lines = setsLines ? this.#chip.setLines(this.#lines, this.#hardwareFlow) : [];
    await this.#control.send([...lines, ...breaking], options);
  }

  async getSignals(options?: WaitOptions): Promise<SerialInputSignals> {
    options = unlessStray(options);
    this.#checkOpen(options);
    return await this.#monitor.read(this.#control.asker(options));
  }

  async setLineCoding(given: LineCoding, options?: WaitOptions): Promise<void> {
    options = unlessStray(options);
    this.#checkOpen(options);
    const [before, coding] = [this.#coding, checkLineCoding(given)];
    const requests = this.#chip.setLineCoding(coding, this.#isBreak);
    // A UART can lose bytes even to a change that changes nothing. To firmware, the request itself may be a signal.
    if (this.#chip.fifoSize && this.#isCodingSure && JSON.stringify(coding) === JSON.stringify(before)) return;
    this.#isCodingSure = false;
    // The reads for a higher rate must be there before it is.
    this.#coding = coding;
    this.#receiver.readMore();
    await this.#control.send(requests, options).catch((error) => {
      if (this.#coding === coding) this.#coding = before;
      throw error;
    });
    this.#isCodingSure = this.#coding === coding;
  }

  async setFlowControl(flowControl: FlowControl, options?: WaitOptions): Promise<void> {
    this.#checkOpen(options);
    const before = this.#hardwareFlow;
    this.#hardwareFlow = this.#checkFlowControl(flowControl);
    const requests = this.#chip.setFlowControl?.(this.#hardwareFlow, this.#lines) ?? [];
    await this.#control.send(requests, options).catch((error) => {
      if (hasStatus(error, "stall")) this.#hardwareFlow = before;
      throw error;
    });
  }

  async drain(options: WaitOptions = {}): Promise<void> {
    this.#checkOpen(options);
    const { signal, timeout = Infinity } = options;
    const expired = (): Error => new UsbipError("timeout", `Written data was still unsent after ${timeout} ms.`);
    await withDeadline({ signal, timeout, expired }, (signal) => this.#drain(signal));
  }

  async purge(direction: "input" | "output" | "both", options?: WaitOptions): Promise<void> {
    this.#checkOpen(options);
    checkOneOf("The direction", direction, ["input", "output", "both"]);
    const purgeChip = (side: "input" | "output"): Promise<void> =>
      this.#control.send(this.#chip.purge?.(side) ?? [], options);
    if (direction !== "input") {
      await this.#transmitter.discard(async () => {
        await purgeChip("output");
        if (this.#chip.purge) this.#sentBy = undefined;
      });
    }
    if (direction !== "output") await this.#receiver.discardDuring(() => purgeChip("input"));
  }

  async close(options?: WaitOptions): Promise<void> {
    options = unlessStray(options);
    checkLimits(options);
    await (this.#closing ??= this.#shutDown(options));
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  onDeviceClosed(cause: UsbipError | undefined): void {
    const message = cause?.message ?? `${this.#parts.device.info.busId} is closed.`;
    const error = new UsbipError("closed", message, cause && { cause });
    this.#transmitter.onDeviceClosed(error);
    this.#monitor.onDeviceClosed(error);
    this.#sentBy = undefined;
  }

  async #shutDown({ signal, timeout = FLUSH_TIME }: WaitOptions): Promise<void> {
    const advice = {
      key: "wait-longer-to-close",
      text: "To wait for longer, give close() a timeout, or call drain() first",
    };
    const expired = (): Error =>
      withAdvice(
        new UsbipError("timeout", `The port closed with data still unsent after ${timeout} ms. ${advice.text}.`),
        advice,
      );
    try {
      await withDeadline({ signal, timeout, expired }, (signal) => this.#drain(signal));
    } finally {
      await this.#transmitter.close(this.#closedError());
      const limits = { timeout: FAREWELL_TIME + 2 * this.#control.roundTrip };
      // Before the reads are cancelled, so that what it makes the device send does not race their unlinks.
      if (this.#isStarted) await this.#control.send(this.#farewell(), limits).catch(() => {});
      await Promise.all([this.#receiver.close(), this.#monitor.stop(), this.#control.stop()]);
      this.#parts.release();
    }
  }

  /** Flow control could keep RTS up, so it ends before DTR falls. */
  #farewell(): Request[] {
    const chip = this.#chip;
    return [
      ...this.#isBreak ? chip.setBreak(false, this.#coding) : [],
      ...this.#hardwareFlow ? chip.setFlowControl!(false, this.#lines) : [],
      ...chip.setLines(LOW, false),
      ...chip.close?.() ?? [],
    ];
  }

  async #drain(signal: AbortSignal): Promise<void> {
    await abortable(this.#transmitter.flush(), signal);
    const sentBy = this.#sentBy;
    if (sentBy === undefined) return;
    const ask = this.#control.asker({ signal });
    // Only flow control can hold a UART up, so without it one that stays busy for a further FIFO is not believed.
    const limit = this.#hardwareFlow ? Infinity : sentBy + this.#fifoTime;
    // One that cannot be asked, or does not answer, is given the time that its data takes, unless it was held up.
    let isHeldUp = false;
    const isSending = async (): Promise<boolean> => {
      const answer = await this.#chip.isSending?.(ask, this.#monitor).catch((error) => {
        if (isHeldUp && this.#drained !== sentBy) throw error;
      });
      isHeldUp = this.#hardwareFlow && answer === true;
      return answer ?? performance.now() < sentBy;
    };
    while (performance.now() < limit && await isSending()) await pause(DRAIN_INTERVAL, signal);
    signal.throwIfAborted();
    this.#drained = sentBy;
    if (this.#sentBy === sentBy) this.#sentBy = undefined;
  }

  /** The milliseconds that a full FIFO takes to send. */
  get #fifoTime(): number {
    return (this.#chip.fifoSize ?? 0) / bytesPerMillisecond(this.#coding);
  }

  #noteSent(length: number): void {
    if (!this.#chip.fifoSize) return;
    const now = performance.now();
    const start = Math.max(this.#sentBy ?? now, now);
    this.#sentBy = Math.min(start + length / bytesPerMillisecond(this.#coding), now + this.#fifoTime);
  }

  /** Returns whether it is hardware flow control. */
  #checkFlowControl(flowControl: FlowControl): boolean {
    if (checkOneOf("flowControl", flowControl, FLOW_CONTROLS) === "none") return false;
    if (this.#chip.setFlowControl) return true;
    throw invalid(`The ${this.#chip.name} has no way to turn on flow control "hardware".`);
  }

  #checkOpen(options: WaitOptions = {}): void {
    if (this.#closing) throw this.#closedError();
    checkLimits(options);
    options.signal?.throwIfAborted();
  }

  #closedError(): UsbipError {
    return new UsbipError("closed", `The serial port of ${this.#parts.device.info.busId} is closed.`);
  }
}

/**
 * A method that serves as a callback is handed whatever its caller has: a result, an event, an index. An object with
 * other members and a `signal` that is no `AbortSignal`, such as a process's status, is one of those too.
 */
function unlessStray(given: unknown): WaitOptions {
  if (typeof given !== "object" || given === null) return {};
  const { signal, timeout: _, ...others } = given as WaitOptions;
  const isForeign = signal !== undefined && !(signal instanceof AbortSignal) && Object.keys(others).length > 0;
  return isForeign ? {} : given;
}

export function checkLimits(options: WaitOptions): void {
  const { signal, timeout = Infinity } = checkOptions(options);
  checkSignal(signal);
  checkDuration("timeout", timeout);
}
