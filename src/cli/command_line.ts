import { parseArgs } from "node:util";
import { invalid, quoted } from "../support/checks.ts";
import type { Command, Options } from "./command.ts";
import { COMMAND_NAMES, loadCommand, loadCommands } from "./commands/mod.ts";
import { commandHelp, generalHelp, usage, VERSION_LINE } from "./help.ts";
import { Output } from "./output.ts";
import { suggestion } from "./suggestion.ts";

const ALWAYS: Options = { help: { help: "", short: "h" }, version: { help: "", short: "V" } };

const NO_KERNEL = "no device is attached to this machine's kernel here.";
const SERVER_SIDE = "it works on the server's own devices, and the protocol has no message for it.";
/** The commands of Linux's `usbip` that have no counterpart. */
const NOT_APPLICABLE = new Map([
  ["attach", `${NO_KERNEL} Use inspect, control, read, write or serial, or Linux's "usbip attach".`],
  ["detach", `${NO_KERNEL} Each command releases its device when it ends.`],
  ["port", `${NO_KERNEL} Use "list SERVER" or "watch SERVER" to see what a server exports.`],
  ["bind", `${SERVER_SIDE} Run "usbip bind -b BUSID" there.`],
  ["unbind", `${SERVER_SIDE} Run "usbip unbind -b BUSID" there.`],
]);

type Task = (signal: AbortSignal) => Promise<void>;

/** What the command line asks for. Options may stand anywhere, as `usbip --tcp-port N list` needs. */
export async function parseCommandLine(args: string[]): Promise<Task> {
  const commands = await candidatesFor(args);
  const everyOption = Object.assign({}, ALWAYS, ...commands.map(({ options }) => options));
  const { positionals: [first, ...given], values, tokens } = tokenize(args, everyOption);
  // DEVICE as lsusb prints it, with no quotes.
  const operands = given.filter((word, i) => i !== 1 || !/^id$/i.test(word) || !given[2]?.includes(":"));
  const word = first?.toLowerCase();
  if (values.version || word === "version") return printing([VERSION_LINE]);
  if (word === "help" || (values.help && !word)) {
    return printing(operands.length > 0 ? commandHelp(await findCommand(operands[0])) : generalHelp(commands));
  }
  if (!word) {
    checkOptions(tokens, everyOption);
    throw invalid(`Name a command: ${COMMAND_NAMES.join(", ")}. See "usbip-client --help".`);
  }
  const command = await findCommand(first);
  if (values.help) return printing(commandHelp(command));
  checkOptions(tokens, { ...ALWAYS, ...command.options }, command.name);
  checkOperands(operands, command);

  return (signal) =>
    command.run({
      operands,
      signal,
      output: new Output(signal),
      has: (name) => name in values,
      get<T>(name: string, parse = (_: string, text: string): T => text as T): T | undefined {
        return name in values ? parse(`--${name}`, String(values[name])) : undefined;
      },
    });
}

/** Only where options come first are all commands needed, to know which options take a value. */
function candidatesFor([first = "", ...rest]: string[]): Promise<Command[]> {
  const name = first.toLowerCase();
  if (COMMAND_NAMES.includes(name)) return Promise.all([loadCommand(name)]);
  return rest.length === 0 && /^(-v|(--)?version)$/.test(name) ? Promise.resolve([]) : loadCommands();
}

type Parsed = ReturnType<typeof parseArgs<{ strict: false; tokens: true }>>;

function tokenize(args: string[], options: Options): Parsed {
  const types = Object.entries(options).map((
    [name, { value, short }],
  ) => [name, { type: value ? "string" : "boolean", ...short && { short } }]);
  // In any letter case, and with the dash that a word processor makes of two.
  const tidy = (arg: string): string =>
    arg.replace(/^(?:--|[\u2013\u2014])([\w-]+)/, (_, name) => `--${name.toLowerCase()}`);
  return parseArgs({
    args: args.map(tidy).map(withDeadline),
    options: Object.fromEntries(types),
    strict: false,
    tokens: true,
  });
}

/** `--wait` takes no value, so that an operand may follow it. But a time with its unit can be no operand. */
function withDeadline(arg: string, i: number, args: string[]): string {
  if (arg === "--wait" && /^[\d.]+(ms|s|sec|m|min|h)$/i.test(args[i + 1] ?? "")) return "--deadline";
  return arg.replace(/^--wait=/, "--deadline=");
}

function printing(lines: string[]): Task {
  return (signal) => new Output(signal).lines(lines);
}

function findCommand(word: string): Promise<Command> {
  const name = word.toLowerCase();
  if (COMMAND_NAMES.includes(name)) return loadCommand(name);
  if (NOT_APPLICABLE.has(name)) throw invalid(`"${name}" does not apply: ${NOT_APPLICABLE.get(name)}`);
  const guess = suggestion(name, COMMAND_NAMES);
  throw invalid(
    `There is no command ${quoted(word)}. ${guess ? `Did you mean ${guess}?` : 'See "usbip-client --help".'}`,
  );
}

function checkOptions(tokens: Parsed["tokens"], known: Options, command?: string): void {
  const seen = new Set<string>();
  for (const token of tokens) {
    if (token.kind !== "option") continue;
    const { name, rawName, value } = token;
    if (!Object.hasOwn(known, name)) {
      const guess = suggestion(name, Object.keys(known));
      const fault = command ? `${command} has no option` : "There is no option";
      const help = `See "usbip-client ${command ? `${command} ` : ""}--help".`;
      throw invalid(`${fault} ${rawName}. ${guess ? `Did you mean --${guess}? ` : ""}${help}`);
    }
    const placeholder = known[name].value;
    if (!placeholder && value !== undefined) throw invalid(`${rawName} takes no value.`);
    if (placeholder && (!value || value.startsWith("--"))) throw invalid(`${rawName} needs a value: ${placeholder}.`);
    if (placeholder && seen.has(name)) throw invalid(`--${name} is given twice. Keep one.`);
    seen.add(name);
  }
}

function checkOperands(given: string[], command: Command): void {
  const { operands } = command;
  const missing = operands[given.length];
  if (missing && !missing.startsWith("[")) throw invalid(`${missing} is missing. Usage: ${usage(command)}`);
  if (given.length > operands.length && !operands.at(-1)?.endsWith("...]")) {
    throw invalid(`${quoted(given[operands.length])} is one argument too many. Usage: ${usage(command)}`);
  }
}
