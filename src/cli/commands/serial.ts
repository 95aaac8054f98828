import { DATA_BITS, PARITIES, STOP_BITS } from "../../drivers/serial/line_coding.ts";
import { openSerial, type SerialPort } from "../../drivers/serial/open_serial.ts";
import { abortable, pause, startTimer, type Timer } from "../../support/timers.ts";
import type { Call, Command } from "../command.ts";
import { DEVICE_OPTIONS, timeoutOf, withDevice, within } from "../connect.ts";
import { inputChunks, inputIsTerminal } from "../input.ts";
import { note } from "../output.ts";
import { runtime } from "../runtime.ts";
import { parseChoice, parseDuration, parseNumber } from "../values.ts";

const DEFAULT_BAUD_RATE = 115_200;
const DEFAULT_LINGER = 500;
/** How long leaving the console waits for a device that takes no more input. */
const CLOSE_TIME = 1000;
const EXIT_KEY = 0x1d;
const ENTER = 0x0d;
const NEWLINES = { cr: [0x0d], lf: [0x0a], crlf: [0x0d, 0x0a] };

export const serial: Command = {
  name: "serial",
  summary: "Open a console on a CDC-ACM serial port",
  operands: ["SERVER", "DEVICE"],
  details: `On a terminal, Ctrl-] exits, and every other key goes to the device, Ctrl-C too.
In a pipe, the input is sent as it is, and the command ends when the device has been quiet for --linger after that.`,
  options: {
    baud: { value: "N", short: "b", help: `Bits per second (${DEFAULT_BAUD_RATE})` },
    "data-bits": { value: "N", help: "5 to 8, or 16 (8)" },
    parity: { value: "KIND", help: `${PARITIES.join(", ")} (none)` },
    "stop-bits": { value: "N", help: "1, 1.5 or 2 (1)" },
    index: { value: "N", help: "Which of the device's ports, counted from 0" },
    newline: { value: "KIND", help: "What Enter sends: cr, lf or crlf (cr)" },
    delay: { value: "TIME", help: "In a pipe, wait before sending, for a device that starts up when its port opens" },
    linger: { value: "TIME", help: `The quiet time that ends a pipe, or forever (${DEFAULT_LINGER}ms)` },
    ...DEVICE_OPTIONS,
  },
  examples: ["localhost 1209:0003 --newline crlf", "pi.local 1-1.4 --baud 9600 --linger forever < /dev/null > log"],

  run(call) {
    const options = {
      baudRate: call.get("baud", (name, text) => parseNumber(name, text, 1, 0xffff_ffff)) ?? DEFAULT_BAUD_RATE,
      dataBits: call.get("data-bits", (name, text) => parseChoice(name, text, DATA_BITS)),
      parity: call.get("parity", (name, text) => parseChoice(name, text, PARITIES)),
      stopBits: call.get("stop-bits", (name, text) => parseChoice(name, text, STOP_BITS)),
      port: call.get("index", (name, text) => parseNumber(name, text, 0, 0xff)),
    };
    const newline =
      NEWLINES[call.get("newline", (name, text) => parseChoice(name, text, ["cr", "lf", "crlf"] as const)) ?? "cr"];
    const linger = call.get("linger", parseDuration) ?? DEFAULT_LINGER;
    const delay = call.get("delay", parseDuration) ?? 0;

    return withDevice(call, async (device) => {
      const port = await openSerial(device, options);
      const screen = new Screen(call, port);
      const isConsole = inputIsTerminal();
      if (isConsole) note(`Connected to ${device.info.busId} at ${options.baudRate} baud. Ctrl-] exits.`);
      try {
        if (isConsole) runtime.setRaw(true);
        const input = isConsole
          ? sendKeys(port, newline)
          : sendInput(call, port, delay).then(() => screen.quietFor(linger));
        await abortable(Promise.race([input, screen.copying]), call.signal);
      } finally {
        screen.stopWaiting();
        if (isConsole) restoreTerminal();
      }
      await within(call, Promise.all([port.close(), screen.copying]), isConsole ? CLOSE_TIME : undefined, "").catch(
        (error) => isConsole ? note("Left before the device had taken all the input.") : Promise.reject(error),
      );
    });
  },
};

/** Copies a port to standard output. */
class Screen {
  readonly copying: Promise<void>;
  #isWriting = false;
  #timer: Timer;
  #restartTimer = (): void => {};

  constructor(call: Call, port: SerialPort) {
    this.copying = this.#copy(call, port);
  }

  /** Time spent on a slow output is not quiet. */
  quietFor(time: number): Promise<void> {
    return new Promise((resolve) => {
      this.#restartTimer = () => this.#timer = startTimer(time, resolve);
      if (!this.#isWriting) this.#restartTimer();
    });
  }

  stopWaiting(): void {
    clearTimeout(this.#timer);
    this.#restartTimer = () => {};
  }

  async #copy(call: Call, port: SerialPort): Promise<void> {
    for await (const chunk of port.readable.values({ preventCancel: true })) {
      clearTimeout(this.#timer);
      this.#isWriting = true;
      await call.output.bytes(chunk);
      this.#isWriting = false;
      this.#restartTimer();
    }
  }
}

/** No write is awaited, so that the exit key works while the device takes nothing. */
async function sendKeys(port: SerialPort, newline: number[]): Promise<void> {
  const writer = port.writable.getWriter();
  const typing = async (): Promise<void> => {
    for await (const keys of inputChunks()) {
      const exitAt = keys.indexOf(EXIT_KEY);
      const typed = [...keys.subarray(0, exitAt < 0 ? undefined : exitAt)];
      writer.write(Uint8Array.from(typed.flatMap((key) => key === ENTER ? newline : key))).catch(() => {});
      if (exitAt >= 0) return;
    }
  };
  await Promise.race([typing(), writer.closed]);
}

async function sendInput(call: Call, port: SerialPort, delay: number): Promise<void> {
  await pause(delay, call.signal);
  const writer = port.writable.getWriter();
  const taken = (work: Promise<void>): Promise<void> =>
    within(call, work, timeoutOf(call), "The port took no more data");
  for await (const chunk of inputChunks()) await taken(writer.write(chunk));
  await taken(writer.close());
}

function restoreTerminal(): void {
  try {
    runtime.setRaw(false);
  } catch {
    // The terminal has gone.
  }
  note("");
}
