import { type Device, UsbipError } from "../../../mod.ts";
import { withAdvice } from "../../support/advice.ts";
import { checkDuration, checkOneOf, checkOptions, checkSignal, invalid, quoted } from "../../support/checks.ts";
import { hasStatus } from "../../support/errors.ts";
import { TaskQueue } from "../../support/task_queue.ts";
import { abortable, pause, withDeadline } from "../../support/timers.ts";
import type { Chip, ControlCommand, PortLayout } from "./chip.ts";
import type { ControlPipe } from "./control_pipe.ts";
import type { SerialDriver } from "./find_ports.ts";
import { bytesPerMillisecond, checkLineCoding, type LineCoding } from "./line_coding.ts";
import { LineMonitor } from "./line_monitor.ts";
import { LINUX_ACM_READS, type Pace, ReadAhead } from "./read_ahead.ts";
import { lockedError, ReadCalls } from "./read_calls.ts";
import { Receiver } from "./receiver.ts";
import { checkResetWay, resetBoard } from "./reset_board.ts";
import type { ResetOptions, ResetWay, SerialOptions, SerialPort, WaitOptions } from "./serial_port.ts";
import type { Lines, SerialInputSignals, SerialOutputSignals } from "./signals.ts";
import { Transmitter } from "./transmitter.ts";
import type { InputItem } from "./unread_input.ts";
import { FLOW_CONTROLS, type FlowControl, withoutFlowCharacters, XOFF } from "./flow_control.ts";

const FLUSH_TIME = 5000;
/** Milliseconds, beyond the round trips, that closing waits for a device that does not answer. */
const FAREWELL_TIME = 500;
/** Milliseconds between questions to a chip that is still sending. */
const DRAIN_INTERVAL = 5;
/** Packets in a transfer to a UART. More would only hold up the reads that share the link. */
const WRITE_PACKETS = 128;
/** Bytes in a transfer to a server without pipelining. Some refuse more. */
const SMALL_SERVER_WRITE = 4096;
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
  readonly #readCalls: ReadCalls;
  readonly #transmitter: Transmitter;
  readonly #resets = new TaskQueue();
  #coding: Required<LineCoding>;
  /** Whether the chip is known to have `#coding`. */
  #isCodingSure = true;
  #lines = LOW;
  #flow: FlowControl = "none";
  /** The settings to go back to if the device refuses the newest. */
  readonly #accepted: { coding: Required<LineCoding>; flow: FlowControl };
  #hasSeenXoff = false;
  /** Later writes wait for the latest purge of the input, or it could drop their answers. */
  #purgingInput: Promise<unknown> | undefined;
  #isBreak = false;
  /** When the UART should have sent all that it has been given. Unset if it is known to have. */
  #sentBy: number | undefined;
  /** The `#sentBy` of the latest data that a drain has seen leave. */
  #drained: number | undefined;
  #taken = { bytes: 0, at: 0 };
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
    this.#accepted = { coding: this.#coding, flow: options.flowControl ?? "none" };
    const maxPending = parts.driver === "acm" && !device.pipelining ? LINUX_ACM_READS : undefined;
    const pace = (): Pace => ({ rate: bytesPerMillisecond(this.#coding), roundTrip: control.roundTrip, maxPending });
    const isHeldBack = maxPending !== undefined && options.bufferSize === undefined;
    const monitor = this.#monitor = new LineMonitor(chip, options, (item) => this.#receive(item), isHeldBack);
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
    this.#readCalls = new ReadCalls(this.#receiver, device.info.busId);
    this.#transmitter = new Transmitter(device, {
      address: output.address,
      packetSize: output.maxPacketSize,
      endsShort: chip.needsShortPacket ?? false,
      transferSize: Math.min(
        chip.fifoSize ? WRITE_PACKETS * output.maxPacketSize : Infinity,
        device.pipelining ? Infinity : SMALL_SERVER_WRITE - SMALL_SERVER_WRITE % output.maxPacketSize,
      ),
      ready: () => this.#purgingInput,
      maySend: () => this.#flow === "software" && !chip.obeysXoff ? !this.#hasSeenXoff : undefined,
      onSent: (length) => this.#noteSent(length),
    });
  }

  get lineCoding(): Required<LineCoding> {
    return this.#coding;
  }

  get flowControl(): FlowControl {
    return this.#flow;
  }

  get actualBaudRate(): number {
    const { baudRate } = this.#coding;
    return Math.round(this.#chip.actualRate?.(baudRate) ?? baudRate);
  }

  get progress(): SerialPort["progress"] {
    return { bytes: this.#taken.bytes, at: Math.max(this.#taken.at, this.#sentBy ?? 0) };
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
    this.#checkFlowControl(flowControl);
    const setUp = [
      ...chip.open?.() ?? [],
      ...chip.setLineCoding(this.#coding, false),
      ...chip.setFlowControl?.("none", LOW) ?? [],
    ];
    const send = (requests: ControlCommand[]): Promise<void> =>
      this.#control.send(requests, limits).catch((error) => {
        if (!chip.mayRefuseSettings || !hasStatus(error, "stall", "error", "timeout")) throw error;
      });
    this.#isStarted = true;
    await send(setUp);
    // A chip that can purge its input has just done so, and what an earlier port's reads kept is as old as that.
    if (chip.purge) device.dropKeptData(layout.input.address);
    this.#flow = flowControl;
    // Reading starts before the lines rise, since that makes many a board speak.
    this.#receiver.read();
    this.#monitor.start(device, layout, this.#control.asker());
    this.#lines = lines;
    // Flow control raises RTS, so it comes after DTR.
    await send([
      ...chip.setLines(lines, "none"),
      ...this.#flowInChip === "none" ? [] : chip.setFlowControl!(this.#flowInChip, lines),
    ]);
    // Errors from before this point are ignored. The board may have been sending while nobody read, or while the rate
    // was wrong.
    this.#monitor.reportsErrors = true;
  }

  async write(data: string | Uint8Array, options: WaitOptions = {}): Promise<void> {
    this.#checkOpen(options);
    if (typeof data !== "string" && !(data instanceof Uint8Array)) {
      throw invalid(`write needs a string or a Uint8Array, not ${quoted(data)}.`);
    }
    if (this.writable.locked) throw lockedError("writable", "write");
    // The answer may start before the write ends, and a board that echoes stops taking data if nobody reads.
    this.#expectAnswer();
    const bytes = typeof data === "string" ? new TextEncoder().encode(data) : new Uint8Array(data);
    await this.#within(
      options,
      "The device had still not taken the written data",
      (signal) => abortable(this.#transmitter.write(bytes), signal),
    );
  }

  async read(options: WaitOptions = {}): Promise<Uint8Array> {
    this.#checkOpen(options);
    return await this.#readCalls.read(options);
  }

  async readLine(options: WaitOptions = {}): Promise<string> {
    this.#checkOpen(options);
    return await this.#readCalls.readLine(options);
  }

  async readUntil(wanted: string | RegExp, options: WaitOptions = {}): Promise<string> {
    this.#checkOpen(options);
    return await this.#readCalls.readUntil(wanted, options);
  }

  async resetBoard(way: ResetWay, options: ResetOptions = {}): Promise<void> {
    this.#checkOpen(options);
    checkResetWay(way);
    const purge = checkOneOf("purge", options.purge ?? false, [true, false]);
    this.#expectAnswer();
    const reset = (signal: AbortSignal): Promise<void> =>
      resetBoard(way, { port: this, device: this.#parts.device, lines: this.#lines, purge, signal });
    await this.#within(
      options,
      "The reset was still not done",
      (signal) => this.#resets.run(() => reset(signal), signal),
    );
  }

  async setSignals(signals: SerialOutputSignals, options?: WaitOptions): Promise<void> {
    options = unlessStray(options);
    this.#checkOpen(options);
    const { dataTerminalReady, requestToSend, break: isBreak } = signals ?? {};
    const setsLines = dataTerminalReady !== undefined || requestToSend !== undefined;
    if (!setsLines && isBreak === undefined) throw invalid("Give dataTerminalReady, requestToSend or break.");
    const wasBreak = this.#isBreak;
    // With no break on there is none to end, so it does not matter if the device knows no such request.
    const breaking = (isBreak === undefined ? [] : this.#chip.setBreak(isBreak, this.#coding))
      .map((request) => isBreak || wasBreak ? request : { ...request, isOptional: true });
    this.#isBreak = isBreak ?? wasBreak;
    this.#lines = {
      dataTerminalReady: dataTerminalReady ?? this.#lines.dataTerminalReady,
      requestToSend: requestToSend ?? this.#lines.requestToSend,
    };
    const lines = setsLines ? this.#chip.setLines(this.#lines, this.#flowInChip) : [];
    await this.#control.send([...lines, ...breaking], options).catch((error) => {
      if (isBreak && !setsLines && hasStatus(error, "stall")) this.#isBreak &&= wasBreak;
      throw error;
    });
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
    // A higher rate needs more reads in flight, and they must be pending before the chip changes over.
    this.#coding = coding;
    this.#receiver.readMore();
    await this.#control.send(requests, options).catch((error) => {
      if (this.#coding === coding) this.#coding = this.#accepted.coding;
      throw error;
    });
    this.#accepted.coding = coding;
    this.#isCodingSure = this.#coding === coding;
  }

  async setFlowControl(flowControl: FlowControl, options?: WaitOptions): Promise<void> {
    this.#checkOpen(options);
    this.#checkFlowControl(flowControl);
    this.#setFlow(flowControl);
    await this.#control.send(this.#chip.setFlowControl?.(this.#flowInChip, this.#lines) ?? [], options).catch(
      (error) => {
        if (hasStatus(error, "stall") && this.#flow === flowControl) this.#setFlow(this.#accepted.flow);
        throw error;
      },
    );
    this.#accepted.flow = flowControl;
  }

  async drain(options: WaitOptions = {}): Promise<void> {
    this.#checkOpen(options);
    await this.#within(options, "Written data was still unsent", (signal) => this.#drain(signal));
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
    if (direction === "output") return;
    const purging = this.#receiver.discardDuring(() => purgeChip("input"));
    this.#purgingInput = purging.catch(() => {});
    await purging;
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

  /** `state` begins the message of a timeout. */
  #within(options: WaitOptions, state: string, work: (signal: AbortSignal) => Promise<void>): Promise<void> {
    const { signal, timeout = Infinity } = options;
    const expired = (): Error => new UsbipError("timeout", `${state} after ${timeout} ms.`);
    return withDeadline({ signal, timeout, expired }, work);
  }

  #expectAnswer(): void {
    if (!this.#receiver.isLocked) this.#receiver.keepForCalls();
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
      // This comes before the reads end, so that what it makes the device send cannot race any unlinks.
      if (this.#isStarted) await this.#control.send(this.#farewell(), limits).catch(() => {});
      await Promise.all([this.#receiver.close(), this.#monitor.stop(), this.#control.stop()]);
      this.#parts.release();
    }
  }

  /** Flow control could keep RTS up, so it ends before DTR falls. */
  #farewell(): ControlCommand[] {
    const chip = this.#chip;
    return [
      ...this.#isBreak ? chip.setBreak(false, this.#coding) : [],
      ...this.#flowInChip === "none" ? [] : chip.setFlowControl!("none", this.#lines),
      ...chip.setLines(LOW, "none"),
      ...chip.close?.() ?? [],
    ];
  }

  async #drain(signal: AbortSignal): Promise<void> {
    await abortable(this.#transmitter.flush(), signal);
    const sentBy = this.#sentBy;
    if (sentBy === undefined) return;
    const ask = this.#control.asker({ signal });
    // Without flow control nothing can hold a UART up. So a chip that says it is busy for much longer than its data
    // needs is not believed.
    const limit = this.#flowInChip !== "none" ? Infinity : sentBy + this.#fifoTime;
    // If the chip cannot say whether it is still sending, the time that its data should take is waited out. That is no
    // guide once flow control has held the data up.
    let isHeldUp = false;
    const isSending = async (): Promise<boolean> => {
      const answer = await this.#chip.isSending?.(ask, this.#monitor).catch((error) => {
        if (isHeldUp && this.#drained !== sentBy) throw error;
      });
      isHeldUp = this.#flowInChip !== "none" && answer === true;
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
    const now = performance.now();
    this.#taken = { bytes: this.#taken.bytes + length, at: now };
    if (!this.#chip.fifoSize) return;
    const start = Math.max(this.#sentBy ?? now, now);
    this.#sentBy = Math.min(start + length / bytesPerMillisecond(this.#coding), now + this.#fifoTime);
  }

  /** The part of the flow control that the chip does. */
  get #flowInChip(): FlowControl {
    return this.#flow === "software" && !this.#chip.obeysXoff ? "none" : this.#flow;
  }

  #setFlow(flow: FlowControl): void {
    this.#flow = flow;
    this.#hasSeenXoff &&= flow === "software";
    this.#transmitter.resume();
  }

  #receive(item: InputItem): void {
    if (this.#flow !== "software" || !(item instanceof Uint8Array)) return this.#receiver.push(item);
    const { data, last } = withoutFlowCharacters(item);
    this.#receiver.push(data);
    if (last === undefined) return;
    this.#hasSeenXoff = last === XOFF;
    this.#transmitter.resume();
  }

  #checkFlowControl(flowControl: FlowControl): void {
    if (checkOneOf("flowControl", flowControl, FLOW_CONTROLS) !== "hardware" || this.#chip.setFlowControl) return;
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
