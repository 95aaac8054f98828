// FTDI's FT232, FT2232, FT4232 and FT-X.
import { usbId } from "../../../support/text.ts";
import { PARITIES, STOP_BITS } from "../../../usb/cdc.ts";
import type { Chip, ControlCommand, Driver, Probe } from "../chip.ts";
import type { LineCoding } from "../line_coding.ts";
import { errorsOf, LINE_STATUS } from "../line_error.ts";
import { lineBits, MODEM_STATUS, signalsOf } from "../signals.ts";
import { XOFF, XON } from "../flow_control.ts";
import { FTDI_IDS } from "./adapter_ids.ts";
import { checkFraming, checkRate, clamp, type Divisor, nearest, VENDOR_IN, VENDOR_OUT, vendorPorts } from "./vendor.ts";

const Code = {
  reset: 0,
  setLines: 1,
  setFlow: 2,
  setRate: 3,
  setFraming: 4,
  getStatus: 5,
  setLatency: 9,
  getLatency: 10,
} as const;
/** The chip's "receive" buffer is the one that receives from USB. */
const Reset = { all: 0, output: 1, input: 2 } as const;
const BOTH_LINES = 0x300;
const FLOW_MODES = { none: 0, hardware: 0x100, software: 0x400 } as const;
const BREAK = 0x4000;
/** In the line status. */
const DATA_READY = 0x01;
const TRANSMITTER_EMPTY = 0x40;
/** The modem status and the line status. */
const HEADER_SIZE = 2;

/** A divisor counts in eighths, and this is the code of each fraction. */
const FRACTION_CODES = [0, 3, 2, 4, 1, 5, 6, 7];
const MAX_EIGHTHS = 0x1ffff;
const FAST_CLOCK = 0x20000;

interface FtdiModel {
  readonly name: string;
  /** The bytes that it can hold on their way to the host. */
  readonly fifo: number;
  /** Whether requests name the port, even if there is only one. */
  readonly hasChannels?: boolean;
  /** Whether it has the 12 MHz clock beside the 3 MHz one. */
  readonly isFast?: boolean;
  /** Whether its divisor has only the first four fraction codes. */
  readonly isCoarse?: boolean;
}

const FT232A: FtdiModel = { name: "FT232A", fifo: 128, isCoarse: true };
const FT232B: FtdiModel = { name: "FT232B", fifo: 384 };
const fast = (name: string, fifo: number): FtdiModel => ({ name, fifo, hasChannels: true, isFast: true });

/** By bcdDevice. */
const MODELS = new Map<number, FtdiModel>([
  [0x0200, FT232A],
  [0x0400, FT232B],
  [0x0500, { name: "FT2232C", fifo: 384, hasChannels: true }],
  [0x0600, { name: "FT232R", fifo: 256 }],
  [0x0700, fast("FT2232H", 4096)],
  [0x0800, fast("FT4232H", 2048)],
  [0x0900, fast("FT232H", 1024)],
  [0x1000, { name: "FT-X", fifo: 512, hasChannels: true }],
  [0x2800, fast("FT2233HP", 4096)],
  [0x2900, fast("FT4233HP", 2048)],
  [0x3000, fast("FT2232HP", 4096)],
  [0x3100, fast("FT4232HP", 2048)],
  [0x3200, fast("FT233HP", 1024)],
  [0x3300, fast("FT232HP", 1024)],
  [0x3600, fast("FT4232HA", 2048)],
]);

/** Northern Digital's trackers run at 1.2 Mbaud, which their software asks for as 19,200. */
const NDI_RATE = (asked: number): number => asked === 19_200 ? 1_200_000 : asked;

/** By id, the rate that a product is given for the one that is asked. The first two are infrared remote controls. */
const FORCED_RATES = new Map<string, (asked: number) => number>([
  ["0403:f850", () => 24e6 / 77],
  ["0403:fa78", () => 100_000],
  ...["0403:da70", "0403:da71", "0403:da72", "0403:da73", "0403:da74", "23f2:0003"].map((id) =>
    [id, NDI_RATE] as const
  ),
]);

export const ftdi: Driver = {
  ids: FTDI_IDS,
  ports: vendorPorts,
  async probe(probe) {
    const model = await identify(probe);
    const { name } = model;
    const rateFor = !probe.isChosen && FORCED_RATES.get(usbId(probe.device.descriptor)) || ((asked: number) => asked);
    const channel = model.hasChannels ? probe.layout.control.number + 1 : 0;
    const set = (request: number, value: number, index = 0): ControlCommand => (
      { requestType: VENDOR_OUT, request, value, index: index | channel }
    );
    const getStatus = { requestType: VENDOR_IN, request: Code.getStatus, value: 0, index: channel, length: 2 };
    return {
      name,
      fifoSize: model.fifo,
      headerSize: HEADER_SIZE,
      obeysXoff: true,
      open: () => [
        { ...set(Code.reset, Reset.all), isOptional: true },
        ...probe.latencyTimer === undefined || model === FT232A ? [] : [set(Code.setLatency, probe.latencyTimer)],
      ],
      actualRate: (baudRate) => divisorFor(rateFor(baudRate), model).rate,
      setLineCoding(coding, isBreak) {
        checkFraming(name, coding, { dataBits: [7, 8] });
        const code = checkRate(name, rateFor(coding.baudRate), divisorFor(rateFor(coding.baudRate), model));
        return [
          set(Code.setFraming, framing(coding, isBreak)),
          set(Code.setRate, code & 0xffff, code >> 16 << (channel ? 8 : 0)),
        ];
      },
      setLines: (lines) => [set(Code.setLines, BOTH_LINES | lineBits(lines))],
      setBreak: (on, coding) => [set(Code.setFraming, framing(coding, on))],
      setFlowControl: (flow) => [set(Code.setFlow, flow === "software" ? XOFF << 8 | XON : 0, FLOW_MODES[flow])],
      purge: (direction) => [set(Code.reset, Reset[direction])],
      onPacket: packetDecoder(),
      readSignals: async (ask) => signalsOf((await ask(getStatus))[0], MODEM_STATUS),
      isSending: async (ask) => (((await ask(getStatus))[1] ?? TRANSMITTER_EMPTY) & TRANSMITTER_EMPTY) === 0,
    };
  },
};

async function identify({ device: { descriptor, alternates }, layout, ask }: Probe): Promise<FtdiModel> {
  const model = MODELS.get(descriptor.deviceVersion);
  // An FT232B with no serial number says that it is an FT232A, which has no latency timer.
  if (model === FT232A && descriptor.serialNumberIndex === 0) {
    const request = { requestType: VENDOR_IN, request: Code.getLatency, value: 0, index: 0, length: 1 };
    if ((await ask({ ...request, isOptional: true })).length > 0) return FT232B;
  }
  if (model) return model;
  const name = "FTDI chip";
  return layout.input.maxPacketSize > 64 ? fast(name, 1024) : { name, fifo: 128, hasChannels: alternates.length > 1 };
}

function framing({ dataBits, parity, stopBits }: Required<LineCoding>, isBreak: boolean): number {
  return dataBits | PARITIES.indexOf(parity) << 8 | STOP_BITS.indexOf(stopBits) << 11 | (isBreak ? BREAK : 0);
}

function divisorFor(baudRate: number, { isFast, isCoarse }: FtdiModel): Divisor {
  const [clock, clockCode] = isFast && baudRate >= 1200 ? [12e6, FAST_CLOCK] : [3e6, 0];
  // Below 2 there are only 1 and 1.5, which have codes of their own.
  const exists = (eighths: number): boolean =>
    eighths < 16
      ? eighths === 8 || (eighths === 12 && !isCoarse)
      : eighths <= MAX_EIGHTHS && (!isCoarse || FRACTION_CODES[eighths & 7] < 4);
  const divisor = (eighths: number): Divisor => ({
    rate: clock * 8 / eighths,
    code: clockCode | (eighths < 16 ? Number(eighths === 12) : eighths >> 3 | FRACTION_CODES[eighths & 7] << 14),
  });
  const ideal = clamp(Math.round(clock * 8 / baudRate), 8, MAX_EIGHTHS);
  if (exists(ideal)) return divisor(ideal);
  return nearest(baudRate, Array.from({ length: 15 }, (_, i) => ideal - 7 + i).filter(exists).map(divisor));
}

/** The chip ends a packet at a bad character, so an error comes after its packet's data. */
function packetDecoder(): Chip["onPacket"] {
  let before = 0;
  return (packet, listener) => {
    if (packet.length < HEADER_SIZE) return;
    listener.signals(signalsOf(packet[0], MODEM_STATUS));
    const data = packet.slice(HEADER_SIZE);
    listener.data(data);
    // The error bits stay set until the next character, so they mean nothing in a packet that tells of none.
    const hasCharacter = data.length > 0 || (packet[1] & DATA_READY) !== 0;
    // The break bit stays set for longer still. A true break ends in a zero.
    const stale = !hasCharacter ? 0xff : data.length > 0 && data.at(-1) !== 0 ? before & LINE_STATUS.break : 0;
    for (const kind of errorsOf(packet[1] & ~stale, LINE_STATUS)) listener.error(kind);
    before = packet[1];
  };
}
