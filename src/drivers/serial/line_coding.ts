import { viewOf } from "../../support/bytes.ts";
import { checkInteger, checkOneOf } from "../../support/checks.ts";

/** How a port frames its characters. */
export interface LineCoding {
  /** Bits per second. */
  baudRate: number;
  /** 8 by default. */
  dataBits?: 5 | 6 | 7 | 8 | 16;
  /** 1 by default. */
  stopBits?: 1 | 1.5 | 2;
  /** `"none"` by default. */
  parity?: "none" | "odd" | "even" | "mark" | "space";
}

export const DATA_BITS = [5, 6, 7, 8, 16] as const;
/** These two are in the order of their codes. */
export const STOP_BITS = [1, 1.5, 2] as const;
export const PARITIES = ["none", "odd", "even", "mark", "space"] as const;

/** The data of SET_LINE_CODING. */
export function encodeLineCoding({ baudRate, dataBits = 8, stopBits = 1, parity = "none" }: LineCoding): Uint8Array {
  const bytes = new Uint8Array(7);
  viewOf(bytes).setUint32(0, checkInteger("baudRate", baudRate, 1, 0xffff_ffff), true);
  bytes[4] = STOP_BITS.indexOf(checkOneOf("stopBits", stopBits, STOP_BITS));
  bytes[5] = PARITIES.indexOf(checkOneOf("parity", parity, PARITIES));
  bytes[6] = checkOneOf("dataBits", dataBits, DATA_BITS);
  return bytes;
}
