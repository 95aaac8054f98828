// What the chips with a protocol of their own have in common.
import type { AlternateDescriptor, ConfigurationDescriptor, EndpointDescriptor } from "../../../../mod.ts";
import { invalid, quoted } from "../../../support/checks.ts";
import { CdcClass } from "../../../usb/cdc.ts";
import { defaultAlternate } from "../../../usb/descriptors.ts";
import type { PortLayout } from "../chip.ts";
import type { LineCoding } from "../line_coding.ts";

/** bmRequestType: a vendor's request to the device. */
export const VENDOR_OUT = 0x40;
export const VENDOR_IN = 0xc0;

/** The most by which a rate may be off. The other end needs the rest of the 5% that a UART can bear. */
const TOLERANCE = 0.03;

/** Whether an interface may carry a port's data. Those of any other class belong to something else. */
function mayCarryData({ interfaceClass }: AlternateDescriptor): boolean {
  return [CdcClass.data, 0xff, 0x00].includes(interfaceClass);
}

export function endpointOf(
  { endpoints }: AlternateDescriptor,
  type: "bulk" | "interrupt",
  direction: "in" | "out",
): EndpointDescriptor | undefined {
  return endpoints.find((entry) => entry.type === type && entry.direction === direction && entry.maxPacketSize > 0);
}

/** A port for each interface with a pair of bulk endpoints. */
export function vendorPorts({ interfaces }: ConfigurationDescriptor): PortLayout[] {
  return interfaces.map(defaultAlternate).filter(mayCarryData).flatMap((data) => {
    const [input, output] = [endpointOf(data, "bulk", "in"), endpointOf(data, "bulk", "out")];
    const notifications = endpointOf(data, "interrupt", "in");
    return input && output ? { control: data, data, input, output, notifications } : [];
  });
}

/** A setting of a chip's baud rate generator. */
export interface Divisor {
  /** The rate that it makes. */
  readonly rate: number;
  /** What the chip is sent. */
  readonly code: number;
}

export function nearest(baudRate: number, divisors: readonly Divisor[]): Divisor {
  return divisors.reduce((best, next) => Math.abs(next.rate - baudRate) < Math.abs(best.rate - baudRate) ? next : best);
}

/** Gives the divisor's code, unless its rate is too far from the one that was asked for. */
export function checkRate(chip: string, baudRate: number, { rate, code }: Divisor): number {
  if (Math.abs(rate - baudRate) <= baudRate * TOLERANCE) return code;
  throw invalid(`The ${chip} cannot make ${baudRate} baud within 3%. The nearest rate is ${Math.round(rate)}.`);
}

/** The values that a chip can do, for each part of the framing where that is not all. */
export type Framings = { readonly [Name in keyof LineCoding]?: readonly LineCoding[Name][] };

export const UART_DATA_BITS = [5, 6, 7, 8] as const;

export function checkFraming(chip: string, coding: Required<LineCoding>, framings: Framings): void {
  for (const name of ["dataBits", "stopBits", "parity"] as const) {
    const choices: readonly unknown[] | undefined = framings[name];
    if (!choices || choices.includes(coding[name])) continue;
    const advice = { key: "framing-option", text: `cannot do ${name}`, subject: name };
    throw invalid(
      `The ${chip} ${advice.text} ${quoted(coding[name])}, only ${choices.map(quoted).join(", ")}.`,
      advice,
    );
  }
}

export function clamp(value: number, min: number, max: number): number {
  return Math.min(Math.max(value, min), max);
}
