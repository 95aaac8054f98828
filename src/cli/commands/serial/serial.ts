import type { PortListener } from "../../../reconnect/port_job.ts";
import { quoted } from "../../../support/checks.ts";
import type { Call, Command } from "../../command.ts";
import { DEVICE_OPTIONS, waits } from "../../target/connect.ts";
import { inputIsTerminal } from "../../io/input.ts";
import { Console } from "./console.ts";
import { Expectation } from "./expectation.ts";
import { KEYS_HELP } from "./keys.ts";
import { ReconnectingPort } from "../../../reconnect/reconnecting_port.ts";
import { PipedInput } from "./piped_input.ts";
import { LineErrorLog } from "./line_errors.ts";
import { fixedOptionsOf, parsePortIndex, PORT_OPTIONS, resetWayOf, settingsOf } from "./port_options.ts";
import { runOnDevice } from "./run_on_device.ts";
import { parseChoice, parseDuration } from "../../values/values.ts";
import { Screen } from "./screen.ts";

const DEFAULT_LINGER = 500;
const NEWLINES = { cr: [0x0d], lf: [0x0a], crlf: [0x0d, 0x0a] };
const NEWLINE_WORDS = { "\\r": "cr", "\\n": "lf", "\\r\\n": "crlf", "cr+lf": "crlf", "cr/lf": "crlf" } as const;

export const serial: Command = {
  operands: ["SERVER", "DEVICE"],
  details: `On a terminal, every key goes to the device, Ctrl-C too, but for these:
  ${KEYS_HELP.join("\n  ")}
In a pipe, the input is sent as it is, and the command ends when the device has been quiet for --linger after that.
With --expect, it ends when that text has come, and not before. With --wait, it reconnects when the board resets.`,
  options: {
    expect: { value: "TEXT", help: "Exit with 0 when this text comes, and with 7 if it has not after --timeout" },
    "fail-on": { value: "TEXT", repeats: true, help: "Exit with 8 if this text comes. May be given several times" },
    log: { value: "FILE", help: "Append all that the device sends to this file" },
    timestamp: { help: "Put the time before each line, in the log too" },
    ...PORT_OPTIONS,
    break: { value: "TIME", help: "Start with a break of this length, such as 250ms" },
    newline: { value: "KIND", help: "What Enter sends: cr, lf or crlf (cr)" },
    raw: { help: "On a terminal, do not show a lone carriage return as a new line" },
    delay: { value: "TIME", help: "In a pipe, wait before sending, for a device that starts up when its port opens" },
    linger: { value: "TIME", help: `The quiet time that ends a pipe, or forever (${DEFAULT_LINGER}ms)` },
    ...DEVICE_OPTIONS,
  },
  examples: [
    "localhost 1209:0003",
    "pi.local 10c4:ea60 --reset rts --expect READY --fail-on panic --timeout 10s",
    "pi.local 1-1.4 --baud 9600 --wait --timestamp --log board.log",
  ],

  async run(call) {
    const port = new ReconnectingPort(settingsOf(call), {
      ...fixedOptionsOf(call),
      port: call.get("index", parsePortIndex),
    });
    const newline = call.get(
      "newline",
      (name, text) => parseChoice(name, text, ["cr", "lf", "crlf"] as const, NEWLINE_WORDS),
    );
    const [resetWay, linger] = [resetWayOf(call), call.get("linger", parseDuration) ?? DEFAULT_LINGER];
    const options = {
      newline: NEWLINES[newline ?? "cr"],
      breakTime: call.get("break", parseDuration),
      resetWay,
      delay: call.get("delay", parseDuration) ?? 0,
      linger: call.has("expect") ? Infinity : linger,
    };
    using expectation = new Expectation(call);
    await using screen = new Screen(call, await logOf(call));
    using user = new (inputIsTerminal() ? Console : PipedInput)(call, port, screen, options);
    using errors = new LineErrorLog((text) => user.say(text));
    const listener: PortListener = {
      async onData(chunk) {
        await user.onData(chunk);
        expectation.add(chunk);
      },
      onLineError: (error) => errors.add(error),
    };

    /** Whether the board was reset, and has not been heard from since. */
    let isReset = false;
    await runOnDevice(call, {
      ports: () => [{ port, listener }],
      async prepare([opened]) {
        expectation.startClock();
        if (!resetWay) return;
        // What the board said before its reset must not be taken for the awaited text.
        await opened.resetBoard(resetWay, { purge: true, signal: call.signal });
        isReset = true;
        // This fails if the board has left as it reset, so that no input is sent until it is back.
        await opened.setSignals({ dataTerminalReady: port.settings.dataTerminalReady }, { signal: call.signal });
        isReset = false;
      },
      async work(device) {
        await Promise.race([user.work(device), expectation.verdict]);
        if (expectation.awaited !== undefined && expectation.found === undefined) {
          throw new Error(`Left before ${quoted(expectation.awaited)} had come.`);
        }
      },
      finish: (loss) => expectation.found === undefined ? user.finish(loss) : user.finish(loss).catch(() => {}),
      say: (text) => user.say(text),
    }, expectation.verdict).catch((error) => {
      // A board may leave just after its last words, and it is those that count.
      if (expectation.found !== undefined && !call.signal.aborted) return;
      if (!isReset || expectation.awaited !== undefined || waits(call) || call.signal.aborted) throw error;
      user.say("The board has left the bus, as it does when it resets. To follow it, add --wait.");
      if (resetWay !== "1200") throw error;
    });
    if (expectation.failure) throw expectation.failure;
  },
};

async function logOf(call: Call): Promise<WritableStream<Uint8Array> | undefined> {
  if (!call.has("log")) return undefined;
  const { createFile } = await import("../../io/files.ts");
  return call.get("log", (name, path) => createFile(name, path, { appends: true }));
}
