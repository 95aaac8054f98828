// Prolific's PL2303: the H, the HX and its kin, and the G series. They take CDC's requests, and have registers besides.
import { usbId } from "../../../support/text.ts";
import { SerialState } from "../../../usb/cdc.ts";
import { defaultAlternate } from "../../../usb/descriptors.ts";
import { clearHalt } from "../../../usb/setup.ts";
import type { Chip, ControlCommand, Driver, Probe } from "../chip.ts";
import { errorsOf } from "../line_error.ts";
import { signalsOf } from "../signals.ts";
import { cdcOperations } from "./acm.ts";
import { PL2303_IDS } from "./adapter_ids.ts";
import {
  checkFraming,
  checkRate,
  clamp,
  type Divisor,
  endpointOf,
  nearest,
  UART_DATA_BITS,
  VENDOR_IN,
  VENDOR_OUT,
  vendorPorts,
} from "./vendor.ts";

/** Where a notification has its state, and the bit that Prolific adds to CDC's. */
const STATE_AT = 8;
/** Three of Siemens's phone cables have it first. */
const STATE_FIRST = ["11f5:0001", "11f5:0003", "11f5:0004"];
const SIGNALS = { ...SerialState, cts: 0x80 };

/** Before the G series, these are the only rates that can be given as they are. Any other would make 9,600. */
const PLAIN_RATES = [75, 150, 300, 600, 1200, 1800, 2400, 3600, 4800, 7200, 9600, 14400, 19200, 28800, 38400, 57600]
  .concat(115200, 230400, 460800, 614400, 921600, 1228800, 2457600, 3000000, 6000000);
const CLOCK = 384e6;
const IS_DIVISOR = 0x8000_0000;

/** A divisor is a mantissa below `limit`, times `base` to the power of an exponent. */
interface DivisorFormat {
  readonly limit: number;
  readonly base: number;
  readonly maxExponent: number;
  place(exponent: number): number;
}

const HX_FORMAT: DivisorFormat = { limit: 512, base: 4, maxExponent: 7, place: (exponent) => exponent << 9 };
const TA_FORMAT: DivisorFormat = {
  limit: 2048,
  base: 2,
  maxExponent: 15,
  place: (exponent) => exponent >> 1 << 13 | (exponent & 1) << 16,
};

interface Pl2303Model {
  readonly name: string;
  readonly maxRate: number;
  /** The G series has none, and takes any rate as it is. */
  readonly format?: DivisorFormat;
}

const H: Pl2303Model = { name: "PL2303H", maxRate: 1_228_800, format: HX_FORMAT };
const HX: Pl2303Model = { name: "PL2303HX", maxRate: 6e6, format: HX_FORMAT };
const HXD: Pl2303Model = { name: "PL2303HXD", maxRate: 12e6, format: HX_FORMAT };
const G: Pl2303Model = { name: "PL2303G", maxRate: 12e6 };
/** By bcdDevice, which each shares with a chip of the G series. */
const T_SERIES = new Map<number, Pl2303Model>([
  [0x0300, { name: "PL2303TA", maxRate: 6e6, format: TA_FORMAT }],
  [0x0500, { name: "PL2303TB", maxRate: 12e6, format: TA_FORMAT }],
]);

type Registers = Required<Pick<Chip, "open" | "purge" | "setFlowControl">>;

export const pl2303: Driver = {
  ids: PL2303_IDS,
  // Some have the interrupt endpoint in an interface of its own, before the port's.
  ports: (configuration) =>
    vendorPorts(configuration).map((port) => ({
      ...port,
      notifications: port.notifications ?? endpointOf(defaultAlternate(configuration.interfaces[0]), "interrupt", "in"),
    })),
  async probe(probe) {
    const model = await identify(probe);
    const { name } = model;
    const cdc = cdcOperations(0);
    const stateAt = STATE_FIRST.includes(usbId(probe.device.descriptor)) ? 0 : STATE_AT;
    return {
      name,
      fifoSize: 256,
      obeysXoff: model !== H,
      actualRate: (baudRate) => divisorFor(baudRate, model).rate,
      ...cdc,
      ...model === G ? await gRegisters(probe) : hxRegisters(probe, model === H),
      setLineCoding(coding) {
        checkFraming(name, coding, { dataBits: UART_DATA_BITS });
        const baudRate = checkRate(name, coding.baudRate, divisorFor(coding.baudRate, model));
        // As on a 16550, the long stop of a 5-bit character is 1.5 bits.
        const stopBits = coding.dataBits === 5 && coding.stopBits === 2 ? 1.5 : coding.stopBits;
        return cdc.setLineCoding({ ...coding, baudRate, stopBits }, false);
      },
      onNotification(packet, listener) {
        if (packet.length <= stateAt) return;
        listener.signals(signalsOf(packet[stateAt], SIGNALS));
        for (const kind of errorsOf(packet[stateAt], SerialState)) listener.error(kind);
      },
    };
  },
};

async function identify({ device: { descriptor }, ask }: Probe): Promise<Pl2303Model> {
  const { deviceClass, maxPacketSize0, usbVersion, deviceVersion } = descriptor;
  if (deviceClass === 0x02 || maxPacketSize0 !== 64) return H;
  if (usbVersion < 0x0200) return deviceVersion === 0x0400 ? HXD : HX;
  const model = T_SERIES.get(deviceVersion);
  // The G series does not answer the older request for a register.
  return model && (await ask(hxRead(0x8080))).length > 0 ? model : G;
}

function hxRead(value: number): ControlCommand {
  return { requestType: VENDOR_IN, request: 0x01, value, index: 0, length: 1, isOptional: true };
}

function hxRegisters({ layout }: Probe, isH: boolean): Registers {
  const write = (value: number, index: number, isOptional = true): ControlCommand => (
    { requestType: VENDOR_OUT, request: 0x01, value, index, isOptional }
  );
  const purge: Registers["purge"] = (direction) =>
    isH ? [{ ...clearHalt(layout[direction].address), isOptional: true }] : [write(direction === "output" ? 8 : 9, 0)];
  // Prolific does not say what this sequence means. Every driver sends it.
  const wake = (
    step: number,
  ): ControlCommand[] => [hxRead(0x8484), write(0x0404, step), hxRead(0x8484), hxRead(0x8383)];
  return {
    open: () => [
      ...wake(0),
      ...wake(1),
      write(0, 1),
      write(1, 0),
      write(2, isH ? 0x24 : 0x44),
      ...purge("output"),
      ...purge("input"),
    ],
    purge,
    setFlowControl: (
      flow,
    ) => [write(0, { none: 0x01, hardware: isH ? 0x41 : 0x61, software: 0xc1 }[flow], flow === "none")],
  };
}

async function gRegisters({ ask }: Probe): Promise<Registers> {
  const [RESET, FLOW] = [0x07, 0x0a];
  const Pipe = { output: 0x01, input: 0x02 };
  const Flow = { mask: 0x1c, none: 0x1c, hardware: 0x18, software: 0x0c };
  const write = (
    value: number,
    index: number,
  ): ControlCommand[] => [{ requestType: VENDOR_OUT, request: 0x80, value, index }];
  const [atOpen] = await ask({ requestType: VENDOR_IN, request: 0x81, value: FLOW, index: 0, length: 1 });
  return {
    open: () => write(RESET, Pipe.input | Pipe.output),
    purge: (direction) => write(RESET, Pipe[direction]),
    setFlowControl: (flow) => write(FLOW, atOpen & ~Flow.mask | Flow[flow]),
  };
}

function divisorFor(baudRate: number, { maxRate, format }: Pl2303Model): Divisor {
  const wanted = Math.min(baudRate, maxRate);
  if (!format || PLAIN_RATES.includes(wanted)) return { rate: wanted, code: wanted };
  const { limit, base, maxExponent, place } = format;
  let exponent = 0;
  while (exponent < maxExponent && CLOCK / wanted / base ** exponent >= limit) exponent++;
  const clock = CLOCK / base ** exponent;
  const divisor = (mantissa: number): Divisor => (
    { rate: clock / mantissa, code: IS_DIVISOR + (place(exponent) | mantissa) }
  );
  // Rounded down, as Linux has it, unless that is too far off.
  const mantissa = clamp(Math.floor(clock / wanted), 1, limit - 1);
  const isClose = clock / mantissa < wanted * 1.03 || mantissa === limit - 1;
  return isClose ? divisor(mantissa) : nearest(wanted, [mantissa, mantissa + 1].map(divisor));
}
