// WCH's CH340 and CH341. Their later chips, such as the CH343 and the CH9102, speak CDC-ACM.
import { invalid } from "../../../support/checks.ts";
import { hex } from "../../../support/text.ts";
import type { ControlCommand, Driver, LineListener } from "../chip.ts";
import type { LineCoding } from "../line_coding.ts";
import { lineBits, signalsOf } from "../signals.ts";
import { CH34X_IDS } from "./adapter_ids.ts";
import {
  checkFraming,
  checkRate,
  clamp,
  type Divisor,
  type Framings,
  nearest,
  UART_DATA_BITS,
  VENDOR_IN,
  VENDOR_OUT,
  vendorPorts,
} from "./vendor.ts";

const Code = { getVersion: 0x5f, read: 0x95, write: 0x9a, init: 0xa1, setLines: 0xa4 } as const;
/** Registers are read and written in pairs, named by the two bytes of wValue. */
const Pair = { break: 0x0005, status: 0x0706, rate: 0x1312, breakAndFraming: 0x1805, framing: 0x2518, flow: 0x2727 };
const NO_BREAK = 0x01;
const RTS_CTS = 0x0101;
/** Without it, data is held back until there is a whole packet. Up to version 0x27 it means the opposite. */
const SEND_AT_ONCE = 0x80;
const Framing = { receive: 0x80, transmit: 0x40, twoStopBits: 0x04 } as const;
const PARITY_BITS = { none: 0x00, odd: 0x08, even: 0x18, mark: 0x28, space: 0x38 };
/** A line that is high reads as 0. */
const SIGNALS = { cts: 0x01, dsr: 0x02, ring: 0x04, dcd: 0x08 };
/** In the first byte of a notification. A framing error sets the parity bit too. */
const Report = { overrun: 0x02, parity: 0x04, framing: 0x40 } as const;

/** The clock that each prescaler gives. Bit 2 of the code doubles it. */
const CLOCKS = [6e6 / 512, 6e6 / 64, 6e6 / 8, 6e6];
const DOUBLED = 0x04;

const ALL_FRAMINGS: Framings = { dataBits: UART_DATA_BITS, stopBits: [1, 2] };
const ONLY_8N1: Framings = { dataBits: [8], stopBits: [1], parity: ["none"] };

export const ch34x: Driver = {
  ids: CH34X_IDS,
  ports: vendorPorts,
  async probe({ ask }) {
    const [[version], [breakRegister]] = await Promise.all([
      ask(get(Code.getVersion, 0)),
      ask({ ...get(Code.read, Pair.break), isOptional: true }),
    ]);
    // Some clones have no break register, and those cannot double the slower clocks either.
    const isLimited = breakRegister === undefined;
    const setsFraming = version >= 0x30;
    const name = `CH34x (version 0x${hex(version, 2)})`;
    return {
      name,
      fifoSize: 128,
      open: () => [set(Code.init, 0)],
      setLineCoding(coding, isBreak) {
        checkFraming(name, coding, setsFraming ? ALL_FRAMINGS : ONLY_8N1);
        const code = checkRate(name, coding.baudRate, divisorFor(coding.baudRate, isLimited));
        const setRate = set(Code.write, Pair.rate, code | (version > 0x27 ? SEND_AT_ONCE : 0));
        return setsFraming ? [setRate, set(Code.write, Pair.framing, framing(coding, isBreak))] : [setRate];
      },
      actualRate: (baudRate) => divisorFor(baudRate, isLimited).rate,
      setLines: (lines) => [set(Code.setLines, ~(lineBits(lines) << 5) & 0xffff)],
      setBreak(on, coding) {
        if (isLimited && on) throw invalid(`This ${name} cannot send a break.`);
        const state = on ? breakRegister & ~NO_BREAK : breakRegister | NO_BREAK;
        return isLimited ? [] : [set(Code.write, Pair.breakAndFraming, framing(coding, on) << 8 | state)];
      },
      setFlowControl: (
        flow,
      ) => [{ ...set(Code.write, Pair.flow, flow === "hardware" ? RTS_CTS : 0), isOptional: flow === "none" }],
      onNotification,
      readSignals: async (ask) => signalsOf(~(await ask(get(Code.read, Pair.status)))[0], SIGNALS),
    };
  },
};

function set(request: number, value: number, index = 0): ControlCommand {
  return { requestType: VENDOR_OUT, request, value, index };
}

function get(request: number, value: number): ControlCommand {
  return { requestType: VENDOR_IN, request, value, index: 0, length: 2 };
}

function framing({ dataBits, stopBits, parity }: Required<LineCoding>, isBreak: boolean): number {
  const directions = Framing.receive | (isBreak ? 0 : Framing.transmit);
  return directions | PARITY_BITS[parity] | (stopBits === 2 ? Framing.twoStopBits : 0) | dataBits - 5;
}

/** The fastest clock whose divisor fits has the finest steps. One that is doubled cannot be divided by less than 9. */
function divisorFor(baudRate: number, isLimited: boolean): Divisor {
  const prescaler = Math.max(CLOCKS.findLastIndex((clock) => clock / baudRate < 256), 0);
  const clock = CLOCKS[prescaler];
  const halves = 2 * clock / baudRate;
  const step = halves > 8 && halves < 256 && (!isLimited || prescaler === 3) ? 0.5 : 1;
  const below = clamp(Math.floor(clock / baudRate / step) * step, 2, 255);
  // The receiver bears more error on the plain clock, so a whole divisor takes that.
  return nearest(
    baudRate,
    [below + step, below].map((divisor) => ({
      rate: clock / divisor,
      code: prescaler | (Number.isInteger(divisor) ? 256 - divisor << 8 : 256 - 2 * divisor << 8 | DOUBLED),
    })),
  );
}

function onNotification(packet: Uint8Array, listener: LineListener): void {
  if (packet.length < 4) return;
  listener.signals(signalsOf(~packet[2], SIGNALS));
  if (packet[0] & Report.overrun) listener.error("overrun");
  if (packet[0] & Report.parity) listener.error(packet[0] & Report.framing ? "framing" : "parity");
}
