// The far end of a virtual serial port's cable, as a test sees it.
import type { VirtualDevice } from "../../virtual_device.ts";
import type { DeviceIdentity } from "../identity.ts";

/** What a virtual chip's registers say. */
export interface LineSettings {
  /** The rate that the chip makes, to the nearest bit per second. It may differ a little from the one asked for. */
  readonly baudRate: number;
  /** Bits in a character. */
  readonly dataBits: number;
  /** Bits between characters. */
  readonly stopBits: 1 | 1.5 | 2;
  /** The parity bit. */
  readonly parity: "none" | "odd" | "even" | "mark" | "space";
  /**
   * With `"hardware"`, the chip sends only while CTS is high, and holds RTS high while it has room. With `"software"`,
   * it stops at an XOFF and goes on at an XON.
   */
  readonly flowControl: "none" | "hardware" | "software";
}

/** The lines that a virtual chip drives. */
export interface ChipSignals {
  /** DTR. */
  readonly dataTerminalReady: boolean;
  /** RTS. */
  readonly requestToSend: boolean;
  /** Whether it holds its output in the break state. */
  readonly break: boolean;
}

/** The lines that a board drives. All are low at first. */
export interface BoardSignals {
  /** CTS. */
  readonly clearToSend: boolean;
  /** DSR. */
  readonly dataSetReady: boolean;
  /** DCD. */
  readonly dataCarrierDetect: boolean;
  /** RI. */
  readonly ringIndicator: boolean;
}

/** What can go wrong with a character on its way to a virtual chip. */
export type LineFault = "break" | "parity" | "framing" | "overrun";

/** The board's end of a virtual port. Data crosses it at once, whatever the baud rate. */
export interface SerialLine {
  /** The chip's settings now. */
  readonly settings: LineSettings;
  /** The chip's lines now. */
  readonly signals: ChipSignals;
  /** Sends to the host once the chip has room, so that nothing is lost. Calls keep their order. */
  send(data: Uint8Array, signal?: AbortSignal): Promise<void>;
  /** Sends as a real UART does: what does not fit is lost, and the chip reports an overrun. Gives the bytes lost. */
  sendNow(data: Uint8Array): number;
  /** Sets the lines that are given. */
  setSignals(signals: Partial<BoardSignals>): void;
  /** Makes the chip report a fault, after the data that has been sent. */
  fault(kind: LineFault): void;
}

/** What is wired to a virtual port. It hears of data and changes in the order in which they reach the chip. */
export interface SerialBoard {
  /** Gets what the host writes. The transfer, and those behind it, wait for a promise that it returns. */
  onData?(data: Uint8Array, signal: AbortSignal): unknown;
  /** Called when a request has changed the settings. */
  onSettings?(settings: LineSettings): void;
  /** Called when DTR, RTS or the break state has changed: once for each request. */
  onSignals?(signals: ChipSignals): void;
}

/** Options of a virtual serial device. */
export interface SerialDeviceOptions extends DeviceIdentity {
  /**
   * Called once for each port, to wire something to it. The default is a loopback plug: data comes back, DTR comes
   * back as DSR and DCD, and RTS as CTS.
   */
  board?(line: SerialLine, port: number): SerialBoard;
  /** The received bytes that the chip holds. The real chip's figure by default. */
  fifoSize?: number;
}

/** A virtual device with serial ports. */
export interface VirtualSerialDevice extends VirtualDevice {
  /** The board's end of each port. */
  readonly lines: readonly SerialLine[];
}
