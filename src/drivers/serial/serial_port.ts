// The public face of a port.
import type { SerialDriver } from "./find_ports.ts";
import type { LineCoding } from "./line_coding.ts";
import type { LineError } from "./line_error.ts";
import type { SerialInputSignals, SerialOutputSignals } from "./signals.ts";

/** `"hardware"` is RTS and CTS. */
export type FlowControl = "none" | "hardware";

export const FLOW_CONTROLS: readonly FlowControl[] = ["none", "hardware"];

/** Ways to end a call early. */
export interface WaitOptions {
  /** Ends the call, which then rejects with the signal's reason. */
  signal?: AbortSignal;
  /** In milliseconds. By default each request to the device may take 10 s, and data may take for ever. */
  timeout?: number;
}

/** Options of `openSerial`. `signal` and `timeout` are for the opening alone. */
export interface SerialOptions extends LineCoding, WaitOptions {
  /** Bytes to read ahead, up to 4,096 packets. By default it follows the baud rate and the round trip. */
  bufferSize?: number;
  /** `"none"` by default. `"hardware"` is refused by CDC-ACM, which has no request for it. */
  flowControl?: FlowControl;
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

/** An open serial port, from `openSerial`. Settings and signals reach the device in the order of the calls, awaited or not. */
export interface SerialPort extends AsyncDisposable {
  /** The protocol in use. */
  readonly driver: SerialDriver;
  /** The speed and the framing, as last set. */
  readonly lineCoding: Readonly<Required<LineCoding>>;
  /** As last set. */
  readonly flowControl: FlowControl;
  /** Bytes from the device. It ends when the port closes. After a cancel or an error, this gives a fresh stream. */
  readonly readable: ReadableStream<Uint8Array>;
  /** Bytes to the device. After it has been closed or aborted, or has failed, this gives a fresh stream. */
  readonly writable: WritableStream<Uint8Array>;
  /** Sets DTR and RTS, in one request, and then the break state. It does not wait for written data: see `drain`. */
  setSignals(signals: SerialOutputSignals, options?: WaitOptions): Promise<void>;
  /** The input lines: as they are now if the chip can be asked, and otherwise as it last reported them. */
  getSignals(options?: WaitOptions): Promise<SerialInputSignals>;
  /** Changes the speed or the framing, and leaves the lines and the streams as they are. */
  setLineCoding(coding: LineCoding, options?: WaitOptions): Promise<void>;
  /** Turns hardware flow control on or off. */
  setFlowControl(flowControl: FlowControl, options?: WaitOptions): Promise<void>;
  /** Waits until all that has been written has left the device, like `tcdrain`. Ending it early cancels no data. */
  drain(options?: WaitOptions): Promise<void>;
  /** Drops what has not been read, or not been sent, here and in the chip, like `tcflush`. The streams stay open. */
  purge(direction: "input" | "output" | "both", options?: WaitOptions): Promise<void>;
  /**
   * Sends what has been written, lowers DTR and RTS, and stops all I/O. Rejects, with the port closed all the same, if
   * written data could not be sent within `timeout`, which is 5 s by default. The device stays attached.
   */
  close(options?: WaitOptions): Promise<void>;
}
