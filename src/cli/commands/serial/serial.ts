import type { Command } from "../../command.ts";
import { DEVICE_OPTIONS } from "../../target/connect.ts";
import { inputIsTerminal } from "../../io/input.ts";
import { Console } from "./console.ts";
import { KEYS_HELP } from "./keys.ts";
import { ReconnectingPort } from "../../../reconnect/reconnecting_port.ts";
import { PipedInput } from "./piped_input.ts";
import { LineErrorLog } from "./line_errors.ts";
import { fixedOptionsOf, parsePortIndex, PORT_OPTIONS, settingsOf } from "./port_options.ts";
import { runOnDevice } from "./run_on_device.ts";
import { parseChoice, parseDuration } from "../../values/values.ts";

const DEFAULT_LINGER = 500;
const NEWLINES = { cr: [0x0d], lf: [0x0a], crlf: [0x0d, 0x0a] };
const NEWLINE_WORDS = { "\\r": "cr", "\\n": "lf", "\\r\\n": "crlf", "cr+lf": "crlf", "cr/lf": "crlf" } as const;

export const serial: Command = {
  operands: ["SERVER", "DEVICE"],
  details: `On a terminal, every key goes to the device, Ctrl-C too, but for these:
  ${KEYS_HELP.join("\n  ")}
In a pipe, the input is sent as it is, and the command ends when the device has been quiet for --linger after that.
With --wait, it reconnects when the board resets.`,
  options: {
    ...PORT_OPTIONS,
    break: { value: "TIME", help: "Start with a break of this length, such as 250ms" },
    newline: { value: "KIND", help: "What Enter sends: cr, lf or crlf (cr)" },
    raw: { help: "On a terminal, do not show a lone carriage return as a new line" },
    delay: { value: "TIME", help: "In a pipe, wait before sending, for a device that starts up when its port opens" },
    linger: { value: "TIME", help: `The quiet time that ends a pipe, or forever (${DEFAULT_LINGER}ms)` },
    ...DEVICE_OPTIONS,
  },
  examples: ["localhost 1209:0003", "pi.local 1-1.4 --baud 9600 --wait --linger forever < /dev/null > log"],

  async run(call) {
    const port = new ReconnectingPort(settingsOf(call), {
      ...fixedOptionsOf(call),
      port: call.get("index", parsePortIndex),
    });
    const newline = call.get(
      "newline",
      (name, text) => parseChoice(name, text, ["cr", "lf", "crlf"] as const, NEWLINE_WORDS),
    );
    const options = {
      newline: NEWLINES[newline ?? "cr"],
      breakTime: call.get("break", parseDuration),
      delay: call.get("delay", parseDuration) ?? 0,
      linger: call.get("linger", parseDuration) ?? DEFAULT_LINGER,
    };
    using user = inputIsTerminal() ? new Console(call, port, options) : new PipedInput(call, port, options);
    using errors = new LineErrorLog((text) => user.say(text));
    await runOnDevice(call, {
      ports: () => [{
        port,
        listener: { onData: (chunk) => user.onData(chunk), onLineError: (error) => errors.add(error) },
      }],
      work: (device) => user.work(device),
      finish: (loss) => user.finish(loss),
      say: (text) => user.say(text),
    });
  },
};
