import { checkOneOf } from "../../support/checks.ts";
import { identity } from "./identity.ts";
import { cdcRequests, serialStateEndpoint } from "./uart/cdc_requests.ts";
import type { SerialDeviceOptions, VirtualSerialDevice } from "./uart/serial_line.ts";
import { Uart } from "./uart/uart.ts";

/** Options of {@linkcode pl2303Device}. */
export interface Pl2303Options extends SerialDeviceOptions {
  /** `"PL2303HX"` by default. */
  chip?: "PL2303HX" | "PL2303HXD" | "PL2303TA" | "PL2303GC" | "PL2303GT";
}

const CHIPS = {
  PL2303HX: { productId: 0x2303, usbVersion: 0x0110, deviceVersion: 0x0300 },
  PL2303HXD: { productId: 0x2303, usbVersion: 0x0110, deviceVersion: 0x0400 },
  PL2303TA: { productId: 0x2303, usbVersion: 0x0200, deviceVersion: 0x0300 },
  PL2303GC: { productId: 0x23a3, usbVersion: 0x0200, deviceVersion: 0x0100 },
  PL2303GT: { productId: 0x23c3, usbVersion: 0x0200, deviceVersion: 0x0300 },
};

/** The rates that need no divisor: 75 doubled again and again, 1,800 likewise, and a few more. */
const PLAIN_RATES = [
  ...Array.from({ length: 10 }, (_, n) => 75 << n),
  ...Array.from({ length: 10 }, (_, n) => 1800 << n),
  ...[614_400, 1_228_800, 2_457_600, 3e6, 6e6],
];

/**
 * A Prolific adapter, with its maker's ids. Before the G series, a rate that it does not know gives 9,600 baud.
 *
 * @throws {UsbipError} `"invalid"` for an unknown `chip`.
 */
export function pl2303Device(options: Pl2303Options = {}): VirtualSerialDevice {
  const chip = checkOneOf("chip", options.chip ?? "PL2303HX", Object.keys(CHIPS) as (keyof typeof CHIPS)[]);
  const { productId, ...versions } = CHIPS[chip];
  const isG = chip.startsWith("PL2303G");
  const uart = new Uart(options, 256);
  const registers = new Uint8Array(128);
  if (isG) registers[0x0a] = 0xff;
  const cdc = cdcRequests(uart, (field) => isG ? field : decodeRate(field, chip === "PL2303TA"));

  function write(register: number, value: number): void {
    registers[register] = value;
    if (isG ? register === 7 && value & 2 : register === 9) uart.purge();
    const [mode, hardware, software] = isG ? [registers[0x0a] & 0x1c, 0x18, 0x0c] : [registers[0] & 0xf0, 0x60, 0xc0];
    uart.configure({ flowControl: mode === hardware ? "hardware" : mode === software ? "software" : "none" });
  }

  return {
    ...identity(chip, productId, options, 0x067b),
    ...versions,
    speed: "full",
    lines: [uart],
    interfaces: [{ endpoints: [serialStateEndpoint(uart, 0x81, 1, 0x80), uart.output(0x02), uart.input(0x83)] }],
    control(request, signal) {
      const code = request.requestType << 8 | request.request;
      if (code === (isG ? 0xc081 : 0xc001)) return Uint8Array.of(registers[request.value & 0x7f]);
      if (code === (isG ? 0x4080 : 0x4001)) return write(request.value & 0x7f, request.index);
      return cdc(request, signal);
    },
    reset: () => uart.purge(),
  };
}

function decodeRate(field: number, isTa: boolean): number {
  if (field < 0x8000_0000) return PLAIN_RATES.includes(field) ? field : 9600;
  const divisor = isTa
    ? (field & 0x7ff) * 2 ** ((field >> 13 & 7) << 1 | field >> 16 & 1)
    : (field & 0x1ff) * 4 ** (field >> 9 & 7);
  return Math.round(384e6 / divisor);
}
