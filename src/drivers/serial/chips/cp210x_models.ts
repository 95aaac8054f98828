// How the CP210x chips differ.
import type { Ask } from "../chip.ts";
import { clamp, type Divisor, type Framings, nearest, UART_DATA_BITS, VENDOR_IN } from "./vendor.ts";

const VENDOR_SPECIFIC = 0xff;
const PART_NUMBER = 0x370b;
const CP2102N_FIRMWARE = 0x0010;
/** Up to this version a CP2102N misreads the request for flow control (erratum CP2102N_E104). */
const LAST_BAD_FIRMWARE = 0x01_00_04;

const CP2101_RATES = [300, 600, 1200, 1800, 2400, 4800, 7200, 9600, 14400, 19200, 28800, 38400, 56000, 57600]
  .concat(115200, 128000, 230400, 460800, 921600);
const CP2102_RATES = CP2101_RATES.concat(4000, 16000, 51200, 64000, 76800, 153600, 250000, 256000, 500000, 576000);
/** From here on, a chip with a table takes a rate as it is. */
const TABLE_END = 1_000_000;

const FEW_FRAMINGS: Framings = { dataBits: [8], stopBits: [1], parity: ["none", "odd", "even"] };

export interface Cp210xModel {
  readonly name: string;
  /** The bytes that it can hold on their way to the host. */
  readonly fifo: number;
  readonly minRate: number;
  readonly maxRate: number;
  /** The only rates that it makes below 1 Mbaud. Without a table it divides 24 MHz. */
  readonly table?: readonly number[];
  readonly framings: Framings;
  readonly lacksBreak?: boolean;
  readonly lacksEvents?: boolean;
  readonly lacksFlowControl?: boolean;
}

export async function identify(ask: Ask, index: number): Promise<Cp210xModel> {
  const read = (value: number, length: number): Promise<Uint8Array> =>
    ask({ requestType: VENDOR_IN, request: VENDOR_SPECIFIC, value, index, length, isOptional: true });
  const model = (name: string, fifo: number, maxRate: number, more: Partial<Cp210xModel> = {}): Cp210xModel => (
    { name, fifo, minRate: 300, maxRate, framings: { dataBits: UART_DATA_BITS }, ...more }
  );
  const table = CP2102_RATES;
  switch ((await read(PART_NUMBER, 1))[0]) {
    case 0x01:
      return model("CP2101", 512, 921_600, { table: CP2101_RATES, framings: FEW_FRAMINGS });
    case 0x02:
      // Asked for two bytes, a clone gives one.
      return model("CP2102", 576, 1e6, { table, lacksEvents: (await read(PART_NUMBER, 2)).length < 2 });
    case 0x03:
      return model("CP2103", 576, 1e6, { table });
    case 0x04:
      return model("CP2104", 576, 2e6);
    case 0x05:
      return index === 0 ? model("CP2105's first port", 320, 2e6) : model("CP2105's second port", 288, 921_600, {
        table,
        minRate: 2400,
        framings: FEW_FRAMINGS,
        lacksBreak: true,
      });
    case 0x08:
      return model("CP2108", 1536, 2e6, { table });
    case 0x20:
    case 0x21:
    case 0x22: {
      const [major, minor, build] = await read(CP2102N_FIRMWARE, 3);
      const lacksFlowControl = build !== undefined && (major << 16 | minor << 8 | build) <= LAST_BAD_FIRMWARE;
      const name = lacksFlowControl ? `CP2102N with firmware ${major}.${minor}.${build}` : "CP2102N";
      return model(name, 512, 3e6, { lacksFlowControl });
    }
    default:
      return model("CP210x", 288, 2e6, { table, lacksEvents: true });
  }
}

/** The chip is sent the rate itself. It would round any other in its own way, which is not always to the nearest. */
export function divisorFor(baudRate: number, { minRate, maxRate, table }: Cp210xModel): Divisor {
  const wanted = clamp(baudRate, minRate, maxRate);
  const divisor = (rate: number): Divisor => ({ rate, code: Math.floor(rate) });
  if (!table) {
    const clock = wanted <= 365 ? 6e6 : 24e6;
    return nearest(wanted, [Math.floor, Math.ceil].map((whole) => divisor(clock / whole(clock / wanted))));
  }
  const rates = [...table, Math.max(wanted, TABLE_END)].filter((rate) => rate >= minRate && rate <= maxRate);
  return nearest(wanted, rates.map(divisor));
}
