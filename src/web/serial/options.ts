import { integerIn, oneOf } from "../platform/arguments.ts";

const DEFAULT_BUFFER_SIZE = 255;
const MAX_BUFFER_SIZE = 16 << 20;

/** Options of `SerialPort.open`. */
export interface SerialOptions {
  /** Bits per second. */
  baudRate: number;
  /** 8 by default. */
  dataBits?: 7 | 8;
  /** 1 by default. */
  stopBits?: 1 | 2;
  /** `"none"` by default. */
  parity?: "none" | "even" | "odd";
  /** The most bytes in a chunk of `readable`, and the high-water mark of `writable`: 255 by default. */
  bufferSize?: number;
  /** `"none"` by default. `"hardware"` is RTS and CTS. */
  flowControl?: "none" | "hardware";
}

/**
 * Fills in the defaults, and throws the `TypeError`s of WebIDL. A browser does this before it looks at the port's
 * state.
 */
export function convertSerialOptions(options: SerialOptions): Required<SerialOptions> {
  const { baudRate, dataBits = 8, stopBits = 1, parity = "none", flowControl = "none" } = options ?? {};
  const { bufferSize = DEFAULT_BUFFER_SIZE } = options ?? {};
  return {
    baudRate: integerIn("baudRate", baudRate, 0, 0xffff_ffff),
    dataBits: integerIn("dataBits", dataBits, 0, 0xff) as 7 | 8,
    stopBits: integerIn("stopBits", stopBits, 0, 0xff) as 1 | 2,
    parity: oneOf("parity", parity, ["none", "even", "odd"]),
    bufferSize: integerIn("bufferSize", bufferSize, 0, 0xffff_ffff),
    flowControl: oneOf("flowControl", flowControl, ["none", "hardware"]),
  };
}

/** Throws the `TypeError`s of the standard's own steps, which come after its check of the port's state. */
export function checkSerialOptions({ baudRate, dataBits, stopBits, bufferSize }: Required<SerialOptions>): void {
  integerIn("baudRate", baudRate, 1, 0xffff_ffff);
  integerIn("dataBits", dataBits, 7, 8);
  integerIn("stopBits", stopBits, 1, 2);
  integerIn("bufferSize", bufferSize, 1, MAX_BUFFER_SIZE);
}
