import { checkInteger, checkOneOf } from "../../support/checks.ts";
import { PARITIES, STOP_BITS } from "../../usb/cdc.ts";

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
export { PARITIES, STOP_BITS };

/** Fills in the defaults, and throws for what no port could do. */
export function checkLineCoding(coding: LineCoding): Required<LineCoding> {
  const { baudRate, dataBits = 8, stopBits = 1, parity = "none" } = coding ?? {};
  return Object.freeze({
    baudRate: checkInteger("baudRate", baudRate, 1, 0xffff_ffff),
    dataBits: checkOneOf("dataBits", dataBits, DATA_BITS),
    stopBits: checkOneOf("stopBits", stopBits, STOP_BITS),
    parity: checkOneOf("parity", parity, PARITIES),
  });
}

/** The most characters that the line carries in a millisecond. */
export function bytesPerMillisecond({ baudRate, dataBits, stopBits, parity }: Required<LineCoding>): number {
  return baudRate / (1 + dataBits + (parity === "none" ? 0 : 1) + stopBits) / 1000;
}
