// The requests and answers of RFC 2217, Telnet's COM-PORT-OPTION.
import { MODEM_STATUS, type SerialInputSignals } from "../drivers/serial/signals.ts";
import type { PortSettings } from "../reconnect/port_settings.ts";
import { subnegotiation } from "./telnet.ts";

export const COM_PORT_OPTION = 44;

export const ComPortCode = {
  signature: 0,
  baudRate: 1,
  dataBits: 2,
  parity: 3,
  stopBits: 4,
  control: 5,
  lineState: 6,
  modemState: 7,
  suspend: 8,
  resume: 9,
  lineMask: 10,
  modemMask: 11,
  purge: 12,
} as const;
/** Added to a request's code, in what the server sends. */
const FROM_SERVER = 100;

export const Purge = { input: 1, output: 2 } as const;

export interface ComPortRequest {
  readonly code: number;
  readonly value: readonly number[];
}

/** What a request asks of the port's settings. */
export interface SettingRequest {
  /** Empty for a question. */
  readonly wanted: Partial<PortSettings>;
  /** What no driver can do, in words. */
  readonly unsupported?: string;
  /** States the setting as it then is. A client knows a refusal by its differing from the request. */
  answer(settings: PortSettings): number[];
}

type Coded = [keyof PortSettings, Record<number, PortSettings[keyof PortSettings]>];

/** The setting of each request, and its values by their codes. */
const CODINGS: Record<number, Coded> = {
  [ComPortCode.dataBits]: ["dataBits", { 5: 5, 6: 6, 7: 7, 8: 8, 16: 16 }],
  [ComPortCode.parity]: ["parity", { 1: "none", 2: "odd", 3: "even", 4: "mark", 5: "space" }],
  [ComPortCode.stopBits]: ["stopBits", { 1: 1, 2: 2, 3: 1.5 }],
};
const OUTBOUND_FLOW: Coded = ["flowControl", { 1: "none", 2: "software", 3: "hardware" }];
const INBOUND_FLOW: Coded = ["flowControl", { 14: "none", 15: "software", 16: "hardware" }];
/** SET-CONTROL has several settings, each with a value that asks for it. */
const CONTROLS = new Map<number, Coded>([
  [0, OUTBOUND_FLOW],
  [4, ["break", { 5: true, 6: false }]],
  [7, ["dataTerminalReady", { 8: true, 9: false }]],
  [10, ["requestToSend", { 11: true, 12: false }]],
  [13, INBOUND_FLOW],
]);
const OTHER_FLOWS: Record<number, string> = { 17: "DCD", 18: "DTR", 19: "DSR" };

export function parseRequest(bytes: readonly number[]): ComPortRequest | undefined {
  return bytes[0] === COM_PORT_OPTION && bytes.length > 1 ? { code: bytes[1], value: bytes.slice(2) } : undefined;
}

export function answer(code: number, ...value: number[]): number[] {
  return subnegotiation([COM_PORT_OPTION, FROM_SERVER + code, ...value]);
}

export function isCodingRequest({ code }: ComPortRequest): boolean {
  return code >= ComPortCode.baudRate && code <= ComPortCode.stopBits;
}

/** Nothing for a request that is not about a setting. */
export function settingRequest({ code, value }: ComPortRequest): SettingRequest | undefined {
  if (code === ComPortCode.baudRate) {
    const baudRate = value.length === 4 ? value.reduce((high, low) => high * 256 + low) : 0;
    return {
      wanted: baudRate > 0 ? { baudRate } : {},
      answer: (now) => answer(code, ...[24, 16, 8, 0].map((shift) => now.baudRate >>> shift & 0xff)),
    };
  }
  const [given = 0] = value;
  const coded = code === ComPortCode.control ? controlOf(given) : CODINGS[code];
  if (!coded) return undefined;
  const [setting, values] = coded;
  // A chip has one flow control for both ways. A client that turns off the inbound one must not undo the other.
  const isKept = coded === INBOUND_FLOW && values[given] === "none";
  return {
    wanted: given in values && !isKept ? { [setting]: values[given] } : {},
    unsupported: code === ComPortCode.control && given in OTHER_FLOWS
      ? `${OTHER_FLOWS[given]} flow control`
      : undefined,
    answer: (now) => answer(code, Number(Object.entries(values).find(([, value]) => value === now[setting])![0])),
  };
}

function controlOf(value: number): Coded | undefined {
  if (value in OTHER_FLOWS) return value === 18 ? INBOUND_FLOW : OUTBOUND_FLOW;
  return CONTROLS.get(value) ?? [...CONTROLS.values()].find(([, values]) => value in values);
}

/** The high half of NOTIFY-MODEMSTATE, which is laid out as a 16550's register. */
export function modemLevels(signals: SerialInputSignals | undefined): number {
  const { cts, dsr, ring, dcd } = MODEM_STATUS;
  return (signals?.clearToSend ? cts : 0) | (signals?.dataSetReady ? dsr : 0) | (signals?.ringIndicator ? ring : 0) |
    (signals?.dataCarrierDetect ? dcd : 0);
}

/** The low half: the lines that have changed. A ring counts when it ends. */
export function modemChanges(before: number, now: number): number {
  return ((before ^ now) & ~(now & MODEM_STATUS.ring)) >> 4;
}
