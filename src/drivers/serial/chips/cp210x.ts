// Silicon Labs' CP2101 to CP2108. Their protocol is in application note AN571, and their rates in AN205.
import { viewOf } from "../../../support/bytes.ts";
import { invalid } from "../../../support/checks.ts";
import { PARITIES, STOP_BITS } from "../../../usb/cdc.ts";
import type { Ask, Chip, ControlCommand, Driver, LineListener } from "../chip.ts";
import { errorsOf, LINE_STATUS } from "../line_error.ts";
import { lineBits, type Lines, MODEM_STATUS, type SerialInputSignals, signalsOf } from "../signals.ts";
import { type FlowControl, XOFF, XON } from "../flow_control.ts";
import { CP210X_IDS } from "./adapter_ids.ts";
import { divisorFor, identify } from "./cp210x_models.ts";
import { checkFraming, checkRate, vendorPorts } from "./vendor.ts";

/** bmRequestType: a vendor's request to an interface. */
const OUT = 0x41;
const IN = 0xc1;
const Code = {
  enable: 0x00,
  setFraming: 0x03,
  setBreak: 0x05,
  setLines: 0x07,
  getSignals: 0x08,
  getStatus: 0x10,
  purge: 0x12,
  setFlow: 0x13,
  getFlow: 0x14,
  embedEvents: 0x15,
  setCharacters: 0x19,
  setRate: 0x1e,
} as const;
const BOTH_LINES = 0x300;
const Purge = { output: 0b0101, input: 0b1010 } as const;

const FLOW_SIZE = 16;
/** In ulControlHandshake and ulFlowReplace. */
const Handshake = { dtr: 0x01, cts: 0x08 } as const;
const Rts = { high: 0x40, automatic: 0x80 } as const;

/** In ulFlowReplace: obey the XOFF that it receives, and send one when its buffer is nearly full. */
const AUTO_XON_XOFF = 0x03;
/** The free room at which it sends XOFF, and the fill at which it sends XON, in bytes. */
const XON_XOFF_LIMIT = 128;
const STATUS_SIZE = 19;
/** In ulErrors. The UART and the queue each have an overrun bit. */
const ERRORS = { break: 0x01, framing: 0x02, overrun: 0x0c, parity: 0x10 };
const UNSENT_AT = 12;

const ESCAPE = 0xec;
const Event = { escape: 0, errorAndData: 1, error: 2, signals: 3 } as const;
const EVENT_SIZES = [2, 4, 3, 3];

export const cp210x: Driver = {
  ids: CP210X_IDS,
  ports: vendorPorts,
  async probe({ layout, ask, checksParity }) {
    const index = layout.control.number;
    const set = (request: number, value: number, data?: Uint8Array): ControlCommand => (
      { requestType: OUT, request, value, index, data }
    );
    const get = (request: number, length: number): ControlCommand => ({
      requestType: IN,
      request,
      value: 0,
      index,
      length,
    });
    const [model, flowAtOpen] = await Promise.all([
      identify(ask, index),
      ask({ ...get(Code.getFlow, FLOW_SIZE), isOptional: true }),
    ]);
    const { name } = model;
    // Events give an error its exact place, but garble the data of a clone that lacks them. So only parity gets them.
    const embedsEvents = checksParity && !model.lacksEvents;

    const setFlow = (flow: FlowControl, lines: Lines): ControlCommand[] => [
      ...flow === "software" ? [set(Code.setCharacters, 0, Uint8Array.of(0, 0, 0, 0, XON, XOFF))] : [],
      { ...set(Code.setFlow, 0, flowState(flowAtOpen, flow, lines)), isOptional: flow === "none" },
    ];
    const readSignals = async (ask: Ask): Promise<SerialInputSignals> =>
      signalsOf((await ask(get(Code.getSignals, 1)))[0], MODEM_STATUS);
    /** Reading the status clears its errors, so whoever reads it reports them. */
    async function isSending(ask: Ask, listener: LineListener): Promise<boolean> {
      const status = await ask(get(Code.getStatus, STATUS_SIZE));
      if (!embedsEvents) errorsOf(status[0], ERRORS).forEach((kind) => listener.error(kind));
      return status.subarray(UNSENT_AT, UNSENT_AT + 4).some(Boolean);
    }

    return {
      name,
      fifoSize: model.fifo,
      obeysXoff: !model.lacksFlowControl,
      actualRate: (baudRate) => divisorFor(baudRate, model).rate,
      open: () => [
        set(Code.enable, 1),
        { ...set(Code.embedEvents, embedsEvents ? ESCAPE : 0), isOptional: !embedsEvents },
        { ...get(Code.getStatus, STATUS_SIZE), isOptional: true },
      ],
      // Without the purge, a CP2108 can hang.
      close: () => [set(Code.purge, Purge.input | Purge.output), set(Code.enable, 0)],
      setLineCoding(coding) {
        const { baudRate, dataBits, parity, stopBits } = coding;
        checkFraming(name, coding, model.framings);
        const rate = new Uint8Array(4);
        viewOf(rate).setUint32(0, checkRate(name, baudRate, divisorFor(baudRate, model)), true);
        const framing = dataBits << 8 | PARITIES.indexOf(parity) << 4 | STOP_BITS.indexOf(stopBits);
        return [set(Code.setRate, 0, rate), set(Code.setFraming, framing)];
      },
      setLines: (lines, flow) =>
        flow === "hardware" ? setFlow(flow, lines) : [set(Code.setLines, BOTH_LINES | lineBits(lines))],
      setBreak(on) {
        if (on && model.lacksBreak) throw invalid(`The ${name} cannot send a break.`);
        return model.lacksBreak ? [] : [set(Code.setBreak, Number(on))];
      },
      setFlowControl: model.lacksFlowControl ? undefined : setFlow,
      purge: (direction) => [set(Code.purge, Purge[direction])],
      onPacket: embedsEvents ? eventDecoder() : undefined,
      readSignals,
      isSending,
      async poll(ask, listener) {
        await Promise.all([readSignals(ask).then((signals) => listener.signals(signals)), isSending(ask, listener)]);
      },
    };
  },
};

/** It sets DTR and RTS too. The limits, in its second half, stay as they were unless XON and XOFF need them. */
function flowState(before: Uint8Array, flow: FlowControl, { dataTerminalReady, requestToSend }: Lines): Uint8Array {
  const state = new Uint8Array(FLOW_SIZE);
  state.set(before.subarray(8), 8);
  state[0] = (dataTerminalReady ? Handshake.dtr : 0) | (flow === "hardware" ? Handshake.cts : 0);
  state[4] = !requestToSend ? 0 : flow === "hardware" ? Rts.automatic : Rts.high;
  if (flow === "software") {
    state[4] |= AUTO_XON_XOFF;
    for (const at of [8, 12]) viewOf(state).setUint32(at, XON_XOFF_LIMIT, true);
  }
  return state;
}

/** An event may be split over packets. One of no known type is taken for data. */
function eventDecoder(): Chip["onPacket"] {
  let event: number[] = [];
  return (packet, listener) => {
    let data: number[] = [];
    const flush = (): void => {
      listener.data(Uint8Array.from(data));
      data = [];
    };
    for (const byte of packet) {
      if (event.length === 0 && byte !== ESCAPE) {
        data.push(byte);
        continue;
      }
      event.push(byte);
      const [, type, status] = event;
      if (event.length < (EVENT_SIZES[type] ?? 2)) continue;
      if (type === Event.escape) data.push(ESCAPE);
      else if (type > Event.signals) data.push(...event);
      else {
        if (type === Event.errorAndData) data.push(byte);
        flush();
        if (type === Event.signals) listener.signals(signalsOf(status, MODEM_STATUS));
        else errorsOf(status, LINE_STATUS).forEach((kind) => listener.error(kind));
      }
      event = [];
    }
    flush();
  };
}
