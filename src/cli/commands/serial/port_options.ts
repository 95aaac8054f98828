// The options of a serial port, which the console and the bridge share.
import { DRIVER_NAMES, type SerialDriver } from "../../../drivers/serial/find_ports.ts";
import { FLOW_CONTROLS } from "../../../drivers/serial/flow_control.ts";
import { DATA_BITS, type LineCoding, PARITIES, STOP_BITS } from "../../../drivers/serial/line_coding.ts";
import { RESET_WAYS } from "../../../drivers/serial/reset_board.ts";
import type { ResetWay } from "../../../drivers/serial/serial_port.ts";
import type { PortSettings } from "../../../reconnect/port_settings.ts";
import type { FixedPortOptions } from "../../../reconnect/reconnecting_port.ts";
import type { Call, Options } from "../../command.ts";
import { parseChoice, parseNumber, parseSwitch } from "../../values/values.ts";

const DEFAULT_BAUD_RATE = 115_200;

const PARITY_LETTERS = Object.fromEntries(PARITIES.map((parity) => [parity[0], parity]));
const FLOW_WORDS = {
  rtscts: "hardware",
  "rts/cts": "hardware",
  hw: "hardware",
  xonxoff: "software",
  "xon/xoff": "software",
  sw: "software",
  off: "none",
  no: "none",
} as const;
const RESET_WORDS = { arduino: "dtr", esp: "rts", esp32: "rts", "1200bps": "1200", touch: "1200" } as const;

/** As Linux names its drivers, and as the chips are marked. */
const DRIVER_WORDS = [
  ["acm", "cdc", "cdc-acm", "cdc_acm"],
  ["ftdi", "ftdi_sio", "ft232", "ft232r"],
  ["cp210x", "cp2102", "cp2102n", "cp2104"],
  ["ch34x", "ch340", "ch341"],
];
const DRIVER_SYNONYMS = Object.fromEntries(
  DRIVER_WORDS.flatMap(([driver, ...words]) => words.map((word) => [word, driver as SerialDriver])),
);

export const PORT_OPTIONS: Options = {
  baud: {
    value: "N",
    short: "b",
    help: `Bits per second (${DEFAULT_BAUD_RATE})`,
    choices: [9600, 19_200, 38_400, 57_600, 115_200, 230_400, 460_800, 921_600],
    looksLike: /^[1-9]\d{0,5}00$|^74880$|^31250$/,
  },
  "data-bits": { value: "N", help: "5 to 8, or 16 (8)", choices: DATA_BITS },
  parity: { value: "KIND", help: `${PARITIES.join(", ")}, or the first letter (none)`, choices: PARITIES },
  "stop-bits": { value: "N", help: "1, 1.5 or 2 (1)", choices: STOP_BITS },
  "flow-control": {
    value: "KIND",
    help: "none, hardware for RTS and CTS, or software for XON and XOFF (none)",
    choices: FLOW_CONTROLS,
  },
  dtr: { value: "on|off", help: "DTR at the start (on)" },
  rts: { value: "on|off", help: "RTS at the start (on)" },
  reset: {
    value: "WAY",
    help: "Reset the board first: dtr (Arduino), rts (an ESP runs its program), esp-loader, or 1200 (USB of its own)",
    choices: RESET_WAYS,
  },
  "latency-timer": { value: "MS", help: "How long an FTDI holds received bytes back: 1 to 255 milliseconds (16)" },
  index: { value: "N", help: "Which of the device's ports, counted from 0" },
  driver: {
    value: "NAME",
    help: `For an adapter with ids of its own: ${DRIVER_NAMES.join(", ")}`,
    choices: DRIVER_NAMES,
  },
};

export function settingsOf(call: Call): PortSettings {
  return {
    baudRate: call.get("baud", parseBaudRate) ?? DEFAULT_BAUD_RATE,
    dataBits: call.get("data-bits", (name, text) => parseChoice(name, text, DATA_BITS)) ?? 8,
    parity: call.get("parity", (name, text) => parseChoice(name, text, PARITIES, PARITY_LETTERS)) ?? "none",
    stopBits: call.get("stop-bits", (name, text) => parseChoice(name, text, STOP_BITS, { "1,5": 1.5 })) ?? 1,
    flowControl: call.get("flow-control", (name, text) => parseChoice(name, text, FLOW_CONTROLS, FLOW_WORDS)) ?? "none",
    dataTerminalReady: call.get("dtr", parseSwitch) ?? true,
    requestToSend: call.get("rts", parseSwitch) ?? true,
    break: false,
  };
}

export function parsePortIndex(name: string, text: string): number {
  return parseNumber(name, text, 0, 0xff);
}

/** These are the same for each port of the device, so `--index` is not among them. */
export function fixedOptionsOf(call: Call): FixedPortOptions {
  return {
    driver: call.get("driver", (name, text) => parseChoice(name, text, DRIVER_NAMES, DRIVER_SYNONYMS)),
    latencyTimer: call.get("latency-timer", (name, text) => parseNumber(name, text.replace(/ ?ms\s*$/i, ""), 1, 255)),
  };
}

export function resetWayOf(call: Call): ResetWay | undefined {
  return call.get("reset", (name, text) => parseChoice(name, text, RESET_WAYS, RESET_WORDS));
}

export function parseBaudRate(name: string, text: string): number {
  return parseNumber(name, text.replace(/ ?(baud|bd|bps)\s*$/i, ""), 1, 0xffff_ffff);
}

/** `115200 baud, 8N1`. */
export function codingText({ baudRate, dataBits, parity, stopBits }: Required<LineCoding>): string {
  return `${baudRate} baud, ${dataBits}${parity[0].toUpperCase()}${stopBits}`;
}
