// The public face of a port.
import type { SerialDriver } from "./find_ports.ts";
import type { FlowControl } from "./flow_control.ts";
import type { LineCoding } from "./line_coding.ts";
import type { LineError } from "./line_error.ts";
import type { SerialInputSignals, SerialOutputSignals } from "./signals.ts";

/** Ways to end a call early. */
export interface WaitOptions {
  /** Ends the call, which then rejects with the signal's reason. */
  signal?: AbortSignal;
  /** In milliseconds. By default each request to the device may take 10 s, and data may take for ever. */
  timeout?: number;
}

/**
 * How to reset a board.
 *
 * - `"dtr"` lowers and raises DTR and RTS, which resets an Arduino.
 * - `"rts"` pulses RTS alone, after which an ESP runs its program.
 * - `"esp-loader"` resets an ESP into its serial bootloader.
 * - `"1200"` lowers DTR at 1200 baud. A board with USB of its own then leaves the bus, and returns as its bootloader.
 */
export type ResetWay = "dtr" | "rts" | "esp-loader" | "1200";

/** Options of a port's `resetBoard`. */
export interface ResetOptions extends WaitOptions {
  /**
   * Drops the unread input just before the board starts, so that its earlier output cannot be taken for the new.
   *
   * @default false
   */
  purge?: boolean;
}

/** Options of `openSerial`. `signal` and `timeout` are for the opening alone. */
export interface SerialOptions extends LineCoding, WaitOptions {
  /** Bytes to read ahead, up to 4,096 packets. By default it follows the baud rate and the round trip. */
  bufferSize?: number;
  /** `"none"` by default. `"hardware"` is refused by CDC-ACM, which has no request for it. */
  flowControl?: FlowControl;
  /**
   * How long an FTDI holds received bytes back in the hope of a full packet: 1 to 255 ms. The chip starts with 16, so
   * that is what each question and answer takes. Other chips have no such timer, and ignore this.
   */
  latencyTimer?: number;
  /** Which of the device's ports, counted from 0. */
  port?: number;
  /** The protocol to speak, for an adapter with ids of its own. By default the ids and the descriptors decide. */
  driver?: SerialDriver;
  /** DTR once the port is open: `true` by default. */
  dataTerminalReady?: boolean;
  /** RTS once the port is open: `true` by default. */
  requestToSend?: boolean;
  /** Called when the input lines are first known and when they change; for CDC-ACM, each time that it reports them. */
  onSignals?(signals: SerialInputSignals): void;
  /** Called as soon as the device reports a break, or a parity, framing or overrun error. */
  onLineError?(error: LineError): void;
  /** Fails `readable` with each {@linkcode LineError}, at its place in the data. The next stream goes on from there. */
  failOnLineError?: boolean;
}

/**
 * An open serial port, from `openSerial`. Settings and signals reach the device in the order of the calls, awaited or
 * not.
 */
export interface SerialPort extends AsyncDisposable {
  /** The protocol in use. */
  readonly driver: SerialDriver;
  /** The speed and the framing, as last set and not refused. */
  readonly lineCoding: Readonly<Required<LineCoding>>;
  /** The rate that the chip really makes for `lineCoding.baudRate`, which may be up to 3% off. */
  readonly actualBaudRate: number;
  /** As last set. */
  readonly flowControl: FlowControl;
  /**
   * How many written bytes the device has taken, and until when it is known to have been sending, by
   * `performance.now()`.
   * @internal
   */
  readonly progress: { readonly bytes: number; readonly at: number };
  /** Bytes from the device. It ends when the port closes. After a cancel or an error, this gives a fresh stream. */
  readonly readable: ReadableStream<Uint8Array>;
  /** Bytes to the device. After it has been closed or aborted, or has failed, this gives a fresh stream. */
  readonly writable: WritableStream<Uint8Array>;
  /**
   * Sends bytes, or text as UTF-8, and resolves once the device has taken them. Calls keep their order, awaited or not.
   * Ending the call early cancels no data: `purge("output")` does that.
   *
   * @throws {UsbipError} `"timeout"`; `"locked"` while `writable` has a writer; `"closed"`; `"transfer"`.
   */
  write(data: string | Uint8Array, options?: WaitOptions): Promise<void>;
  /**
   * Gives all the bytes that have come and are unread, and waits if there are none.
   *
   * @throws {UsbipError} `"timeout"`; `"locked"` while `readable` has a reader; `"closed"`; `"transfer"`.
   */
  read(options?: WaitOptions): Promise<Uint8Array>;
  /**
   * Waits for the next line, and gives it without its `\n` or `\r\n`.
   *
   * @throws {UsbipError} As `readUntil` does.
   */
  readLine(options?: WaitOptions): Promise<string>;
  /**
   * Waits for a string or a pattern, and gives the text up to and with the match. Bytes that are not UTF-8 read as
   * U+FFFD. A call that fails takes nothing, so the next one sees the same text.
   *
   * @throws {UsbipError} As `read` does, and `"protocol"` once more than 8 MiB have come with no match.
   */
  readUntil(wanted: string | RegExp, options?: WaitOptions): Promise<string>;
  /**
   * Resets the board, and leaves the port's settings and lines as they were.
   *
   * @throws {UsbipError} `"timeout"`; `"closed"`; `"transfer"` if the device refuses a request.
   */
  resetBoard(way: ResetWay, options?: ResetOptions): Promise<void>;
  /**
   * Sets DTR and RTS, in one request, and then the break state. It does not wait for written data: see `drain`.
   *
   * @throws {UsbipError} `"invalid"` for what the chip cannot do; `"transfer"` if it refuses or does not answer;
   * `"closed"`.
   */
  setSignals(signals: SerialOutputSignals, options?: WaitOptions): Promise<void>;
  /**
   * The input lines: as they are now if the chip can be asked, and otherwise as it last reported them.
   *
   * @throws {UsbipError} `"transfer"` if the chip refuses or does not answer; `"closed"`.
   */
  getSignals(options?: WaitOptions): Promise<SerialInputSignals>;
  /**
   * Changes the speed or the framing, and leaves the lines and the streams as they are.
   *
   * @throws {UsbipError} `"invalid"` for what the chip cannot do; `"transfer"` if it refuses or does not answer;
   * `"closed"`.
   */
  setLineCoding(coding: LineCoding, options?: WaitOptions): Promise<void>;
  /**
   * Changes the flow control.
   *
   * @throws {UsbipError} `"invalid"` for what the chip cannot do; `"transfer"` if it refuses or does not answer;
   * `"closed"`.
   */
  setFlowControl(flowControl: FlowControl, options?: WaitOptions): Promise<void>;
  /**
   * Waits until all that has been written has left the device, like `tcdrain`. Ending it early cancels no data.
   *
   * @throws {UsbipError} `"timeout"`; `"transfer"` if written data was lost; `"closed"`.
   */
  drain(options?: WaitOptions): Promise<void>;
  /**
   * Drops what has not been read, or not been sent, here and in the chip, like `tcflush`. The streams stay open.
   *
   * @throws {UsbipError} `"transfer"` if the chip refuses or does not answer; `"closed"`.
   */
  purge(direction: "input" | "output" | "both", options?: WaitOptions): Promise<void>;
  /**
   * Sends what has been written, lowers DTR and RTS, and stops all I/O. Rejects, with the port closed all the same, if
   * written data could not be sent within `timeout`, which is 5 s by default. The device stays attached.
   *
   * @throws {UsbipError} `"timeout"` or `"transfer"` if written data was lost.
   */
  close(options?: WaitOptions): Promise<void>;
}
