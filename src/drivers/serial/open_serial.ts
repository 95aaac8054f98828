import type { Device } from "../../device/device.ts";
import { checkInteger, invalid, quoted } from "../../support/checks.ts";
import { hasCode, hasStatus, UsbipError } from "../../support/errors.ts";
import { DEFAULT_TIMEOUT } from "../../support/limits.ts";
import { AcmRequest, CLASS_OUT, ControlLine } from "../../usb/cdc.ts";
import { findPort, type PortLayout } from "./find_port.ts";
import { encodeLineCoding, type LineCoding } from "./line_coding.ts";
import { ModemState, type SerialInputSignals } from "./modem_state.ts";
import { Receiver } from "./receiver.ts";
import { Transmitter } from "./transmitter.ts";

const DEFAULT_BUFFER_SIZE = 8 << 10;
const MAX_BUFFER_SIZE = 16 << 20;
/** Each read in flight takes memory in the server's kernel. */
const MAX_READS = 1024;
/** The duration of a break that lasts until it is ended. */
const ENDLESS = 0xffff;

/** Options of {@linkcode openSerial}. */
export interface SerialOptions extends LineCoding {
  /** Bytes to read ahead: 8 KiB by default, and 1,024 packets at most. Raise it on a link with a long round trip. */
  bufferSize?: number;
  /** CDC-ACM has no request that turns on hardware flow control, so `"hardware"` is refused. */
  flowControl?: "none" | "hardware";
  /** Which of the device's ports, counted from 0. */
  port?: number;
  /** Called each time that the device reports its lines. */
  onSignals?(signals: SerialInputSignals): void;
}

/** The lines that the host drives. One that is left out stays as it is. */
export interface SerialOutputSignals {
  /** DTR. */
  dataTerminalReady?: boolean;
  /** RTS. */
  requestToSend?: boolean;
  /** Holds the line in the break state. */
  break?: boolean;
}

/** An open serial port, from {@linkcode openSerial}. */
export interface SerialPort extends AsyncDisposable {
  /** Bytes from the device. It ends when the port closes. After a cancel or an error, this gives a fresh stream. */
  readonly readable: ReadableStream<Uint8Array>;
  /** Bytes to the device. After it has been closed or aborted, or has failed, this gives a fresh stream. */
  readonly writable: WritableStream<Uint8Array>;
  /** Sets DTR and RTS, in one request, and then the break state. */
  setSignals(signals: SerialOutputSignals): Promise<void>;
  /** The lines as the device last reported them. */
  getSignals(): Promise<SerialInputSignals>;
  /** Changes the speed or the framing, and leaves the lines and the streams as they are. */
  setLineCoding(coding: LineCoding): Promise<void>;
  /**
   * Sends what has been written, lowers DTR and RTS, and stops all I/O. Rejects, with the port closed all the same, if
   * written data could not be sent within 5 s. The device stays attached.
   */
  close(): Promise<void>;
}

/** The control interfaces of each device's open ports. */
const openPorts = new WeakMap<Device, Set<number>>();

/**
 * Opens a CDC-ACM port of an attached device: sets its line coding, raises DTR and RTS, and starts to read.
 *
 * @example
 * ```ts
 * import { attach } from "@usbip/client";
 * import { openSerial } from "@usbip/client/serial";
 * import { serialDevice, serve } from "@usbip/client/testing";
 * import assert from "node:assert/strict";
 *
 * await using server = serve([serialDevice()]);
 * await using device = await attach(server.address, "1-1");
 * await using port = await openSerial(device, { baudRate: 115200 });
 *
 * await port.writable.getWriter().write(new TextEncoder().encode("AT\r"));
 * const { value } = await port.readable.getReader().read();
 * assert.equal(new TextDecoder().decode(value), "AT\r");
 * ```
 */
export async function openSerial(device: Device, options: SerialOptions): Promise<SerialPort> {
  const { port: index = 0, bufferSize = DEFAULT_BUFFER_SIZE, flowControl = "none" } = options ?? {};
  encodeLineCoding({ ...options });
  checkInteger("bufferSize", bufferSize, 1, MAX_BUFFER_SIZE);
  if (flowControl !== "none") throw invalid(`CDC-ACM has no way to turn on flow control ${quoted(flowControl)}.`);
  const layout = findPort(device, index);
  const { control, data } = layout;

  const taken = openPorts.get(device) ?? new Set();
  if (taken.has(control.number)) throw new UsbipError("busy", `Port ${index} of ${device.info.busId} is open already.`);
  openPorts.set(device, taken.add(control.number));
  const port = new AcmPort(device, layout, bufferSize, () => taken.delete(control.number));
  try {
    if (!device.alternates.includes(data)) await device.setInterface(data.number, data.alternate);
    await port.start(options);
    return port;
  } catch (error) {
    await port.close();
    throw error;
  }
}

class AcmPort implements SerialPort {
  readonly #device: Device;
  readonly #layout: PortLayout;
  readonly #bufferSize: number;
  readonly #release: () => void;
  readonly #modem = new ModemState();
  #modemFailure: unknown;
  #notifications: Receiver | undefined;
  #receiver: Receiver | undefined;
  #transmitter: Transmitter | undefined;
  #lines = { dataTerminalReady: false, requestToSend: false };
  #closing: Promise<void> | undefined;

  constructor(device: Device, layout: PortLayout, bufferSize: number, release: () => void) {
    this.#device = device;
    this.#layout = layout;
    this.#bufferSize = bufferSize;
    this.#release = release;
  }

  get readable(): ReadableStream<Uint8Array> {
    if (this.#receiver!.finished && !this.#closing) this.#receiver = this.#newReceiver();
    return this.#receiver!.stream;
  }

  get writable(): WritableStream<Uint8Array> {
    if (this.#transmitter!.finished && !this.#closing) this.#transmitter = this.#newTransmitter();
    return this.#transmitter!.stream;
  }

  async start(options: SerialOptions): Promise<void> {
    const { notifications, promisesLineRequests } = this.#layout;
    // Those that promise nothing are asked all the same: many wait for DTR before they send.
    const excuse = (error: unknown): void => {
      if (promisesLineRequests || !hasStatus(error, "stall")) throw error;
    };
    await this.setLineCoding(options).catch(excuse);
    if (notifications) {
      this.#notifications = new Receiver(this.#device.readable(notifications.address, { depth: 2 }));
      this.#followModem(options.onSignals).catch((error) => this.#modemFailure = error);
    }
    this.#receiver = this.#newReceiver();
    this.#transmitter = this.#newTransmitter();
    await this.setSignals({ dataTerminalReady: true, requestToSend: true }).catch(excuse);
  }

  async setSignals(signals: SerialOutputSignals): Promise<void> {
    this.#checkOpen();
    const { dataTerminalReady, requestToSend, break: isBreak } = signals ?? {};
    const setsLines = dataTerminalReady !== undefined || requestToSend !== undefined;
    if (!setsLines && isBreak === undefined) throw invalid("Give dataTerminalReady, requestToSend or break.");
    if (setsLines) await this.#setLines(signals);
    if (isBreak !== undefined) await this.#request(AcmRequest.sendBreak, isBreak ? ENDLESS : 0);
  }

  getSignals(): Promise<SerialInputSignals> {
    return Promise.try(() => {
      this.#checkOpen();
      if (this.#modemFailure) throw this.#modemFailure;
      return this.#modem.signals;
    });
  }

  async setLineCoding(coding: LineCoding): Promise<void> {
    this.#checkOpen();
    await this.#request(AcmRequest.setLineCoding, 0, encodeLineCoding(coding));
  }

  close(): Promise<void> {
    return this.#closing ??= this.#shutDown();
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  async #shutDown(): Promise<void> {
    try {
      await this.#transmitter?.stop(this.#closedError());
    } finally {
      // Before the reads are cancelled, so that what it makes the device send does not race their unlinks.
      await this.#setLines({ dataTerminalReady: false, requestToSend: false }).catch(() => {});
      await Promise.all([this.#receiver?.stop(), this.#notifications?.stop()]);
      this.#release();
    }
  }

  /** One packet for each read: a longer one would hold data back until the device sends a short packet. */
  #newReceiver(): Receiver {
    const { address, maxPacketSize: size } = this.#layout.input;
    const depth = Math.min(Math.ceil(this.#bufferSize / size), MAX_READS);
    return new Receiver(unlessClosed(() => this.#device.readable(address, { size, depth }), ReadableStream));
  }

  #newTransmitter(): Transmitter {
    const { address, maxPacketSize } = this.#layout.output;
    return new Transmitter(unlessClosed(() => this.#device.writable(address), WritableStream), maxPacketSize);
  }

  async #followModem(onSignals: SerialOptions["onSignals"]): Promise<void> {
    for await (const chunk of this.#notifications!.stream) {
      // Apart from this loop, so that what the handler throws is reported and ends nothing.
      for (const signals of this.#modem.push(chunk)) if (onSignals) queueMicrotask(() => onSignals(signals));
    }
  }

  #setLines(signals: SerialOutputSignals): Promise<void> {
    const { dataTerminalReady = this.#lines.dataTerminalReady, requestToSend = this.#lines.requestToSend } = signals;
    this.#lines = { dataTerminalReady, requestToSend };
    const value = (dataTerminalReady ? ControlLine.dtr : 0) | (requestToSend ? ControlLine.rts : 0);
    return this.#request(AcmRequest.setControlLineState, value);
  }

  async #request(request: number, value: number, data?: Uint8Array): Promise<void> {
    const setup = { requestType: CLASS_OUT, request, value, index: this.#layout.control.number };
    await this.#device.controlOut(setup, data, { timeout: DEFAULT_TIMEOUT });
  }

  #checkOpen(): void {
    if (this.#closing) throw this.#closedError();
  }

  #closedError(): UsbipError {
    return new UsbipError("closed", `The serial port of ${this.#device.info.busId} is closed.`);
  }
}

/** A getter must not throw, so a device that has closed gives a stream that has failed. */
function unlessClosed<T>(open: () => T, Stream: new (source: { start(): Promise<never> }) => NoInfer<T>): T {
  try {
    return open();
  } catch (error) {
    if (hasCode(error, "closed")) return new Stream({ start: () => Promise.reject(error) });
    throw error;
  }
}
