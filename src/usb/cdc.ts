// The numbers of the USB Communications Device Class that a serial port uses (CDC 1.2 and its PSTN subclass).
import { viewOf } from "../support/bytes.ts";

export const CdcClass = { communications: 0x02, data: 0x0a } as const;
export const ACM_SUBCLASS = 0x02;

/** The descriptor type of a class-specific interface descriptor, and the subtypes in its third byte. */
export const CS_INTERFACE = 0x24;
export const Functional = { header: 0x00, callManagement: 0x01, acm: 0x02, union: 0x06 } as const;

export const AcmRequest = {
  setLineCoding: 0x20,
  getLineCoding: 0x21,
  setControlLineState: 0x22,
  sendBreak: 0x23,
} as const;
export const ControlLine = { dtr: 0x01, rts: 0x02 } as const;
/** The duration of a break that lasts until it is ended. */
export const ENDLESS_BREAK = 0xffff;

export const SERIAL_STATE = 0x20;
export const SerialState = {
  dcd: 0x01,
  dsr: 0x02,
  break: 0x04,
  ring: 0x08,
  framing: 0x10,
  parity: 0x20,
  overrun: 0x40,
} as const;

/** These two are in the order of their codes, which FTDI and Silicon Labs use as well. */
export const STOP_BITS = [1, 1.5, 2] as const;
export const PARITIES = ["none", "odd", "even", "mark", "space"] as const;

export const LINE_CODING_SIZE = 7;

/** The fields of SET_LINE_CODING. */
export interface CdcLineCoding {
  readonly baudRate: number;
  readonly dataBits: number;
  readonly stopBits: typeof STOP_BITS[number];
  readonly parity: typeof PARITIES[number];
}

export function encodeLineCoding({ baudRate, dataBits, stopBits, parity }: CdcLineCoding): Uint8Array {
  const bytes = Uint8Array.of(0, 0, 0, 0, STOP_BITS.indexOf(stopBits), PARITIES.indexOf(parity), dataBits);
  viewOf(bytes).setUint32(0, baudRate, true);
  return bytes;
}

export function decodeLineCoding(bytes: Uint8Array): CdcLineCoding {
  const [stopBits, parity, dataBits] = bytes.subarray(4);
  return {
    baudRate: viewOf(bytes).getUint32(0, true),
    dataBits,
    stopBits: STOP_BITS[stopBits],
    parity: PARITIES[parity],
  };
}
