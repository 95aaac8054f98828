import { invalid, quoted } from "../../support/checks.ts";
import type { Command, CommandEntry, Options } from "../command.ts";
import { COMMANDS } from "../commands/mod.ts";
import { runtime } from "../io/runtime.ts";
import { commandHelp, generalHelp, VERSION_LINE } from "./help.ts";
import { note, Output } from "../io/output.ts";
import { completeOperands } from "./operands.ts";
import { suggestion } from "./suggestion.ts";
import { tokenize } from "./tokenize.ts";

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
export async function parseCommandLine(typed: string[]): Promise<Task> {
  const args = typed.map(withPlainName).map(withDeadline);
  const known = await optionsFor(args);
  const { operands: [first, ...given], options } = tokenize(args, known);
  const values = new Map(options.map(({ name, value }) => [name, value]));
  const word = first?.toLowerCase();
  if (values.has("version") || word === "version") return printing([VERSION_LINE]);
  const topic = word === "help" ? given[0] : first;
  if (word === "help" || values.has("help")) {
    const entry = topic && findCommand(topic);
    return printing(entry ? commandHelp(entry, await entry.load()) : generalHelp(COMMANDS));
  }
  if (!word) {
    checkOptions(args, known);
    throw invalid(`Name a command: ${COMMANDS.map(({ name }) => name).join(", ")}. See "usbip-client --help".`);
  }
  const { name, load } = findCommand(first);
  const command = await load();
  const operands = await checked(args, name, command);

  if (values.has("verbose")) note(`${VERSION_LINE}, on ${runtime.description}`);
  return (signal) =>
    command.run({
      operands,
      signal,
      output: new Output(signal),
      has: (name) => values.has(name),
      getAll: (name) => options.filter((option) => option.name === name).map(({ value }) => value!),
      get<T>(name: string, parse = (_: string, text: string): T => text as T): T | undefined {
        return values.has(name) ? parse(`--${name}`, values.get(name)!) : undefined;
      },
    });
}

/** Gives the command's operands, SERVER included. A refusal names the command line that was probably meant. */
async function checked(args: string[], name: string, command: Command): Promise<string[]> {
  const known = { ...ALWAYS, ...command.options };
  const operandsOf = (args: string[]): string[] => {
    checkOptions(args, known, name);
    return completeOperands(tokenize(args, known).operands.slice(1), name, command);
  };
  let operands: string[];
  try {
    operands = operandsOf(args);
  } catch (error) {
    const { withMeantCommandLine } = await import("./meant_command_line.ts");
    throw withMeantCommandLine(error, { args, name, known, check: operandsOf });
  }
  if (command.checkOperands && args.includes("--wait")) {
    const { refuseNumberAfterWait } = await import("./number_after_wait.ts");
    refuseNumberAfterWait(args, (args) => command.checkOperands!(operandsOf(args)));
  }
  return operands;
}

/** Enough options to tell their values from the operands. Only an odd command line needs those of every command. */
async function optionsFor(args: string[]): Promise<Options> {
  const isPlain = (arg: string): boolean => !arg.startsWith("-") || /^(--help|--version|-h|-V)$/.test(arg);
  if (args.every(isPlain)) return ALWAYS;
  const entry = args.flatMap((arg) => COMMANDS.filter(({ name }) => name === arg.toLowerCase())).at(0);
  const own = { ...ALWAYS, ...(await entry?.load())?.options };
  if (entry && tokenize(args, own).operands[0]?.toLowerCase() === entry.name) return own;
  const commands = await Promise.all(COMMANDS.map(({ load }) => load()));
  return Object.assign({}, ALWAYS, ...commands.map(({ options }) => options));
}

/** In any letter case, and with the dash that a word processor makes of two. */
function withPlainName(arg: string): string {
  return arg.replace(/^(?:--|[\u2013\u2014])([a-z][\w-]*)/i, (_, name) => `--${name.toLowerCase()}`);
}

/** `--wait` takes no value, so that an operand may follow it. But a time with its unit can be no operand. */
function withDeadline(arg: string, i: number, args: string[]): string {
  if (arg === "--wait" && /^[\d.]+(ms|s|secs?|seconds?|m|mins?|minutes?|h|hours?)$/i.test(args[i + 1] ?? "")) {
    return "--deadline";
  }
  return arg.replace(/^--wait=/, "--deadline=");
}

function printing(lines: string[]): Task {
  return (signal) => new Output(signal).lines(lines);
}

function findCommand(word: string): CommandEntry {
  const name = word.toLowerCase();
  const entry = COMMANDS.find((candidate) => candidate.name === name);
  if (entry) return entry;
  if (NOT_APPLICABLE.has(name)) throw invalid(`"${name}" does not apply: ${NOT_APPLICABLE.get(name)}`);
  const guess = suggestion(name, COMMANDS.map((candidate) => candidate.name));
  throw invalid(
    `There is no command ${quoted(word)}. ${guess ? `Did you mean ${guess}?` : 'See "usbip-client --help".'}`,
  );
}

function checkOptions(args: string[], known: Options, command?: string): void {
  const seen = new Set<string>();
  for (const { name, rawName, value } of tokenize(args, known).options) {
    if (!Object.hasOwn(known, name)) {
      const guess = suggestion(name, Object.keys(known));
      const fault = command ? `${command} has no option` : "There is no option";
      const help = `See "usbip-client ${command ? `${command} ` : ""}--help".`;
      throw invalid(`${fault} ${rawName}. ${guess ? `Did you mean --${guess}? ` : ""}${help}`);
    }
    const { value: placeholder, repeats } = known[name];
    if (!placeholder && value !== undefined) throw invalid(`${rawName} takes no value.`);
    const isNextOption = /^--([a-z]|$)/.test(value ?? "") && !args.includes(`${rawName}=${value}`);
    if (placeholder && (!value || isNextOption)) throw invalid(`${rawName} needs a value: ${placeholder}.`);
    if (placeholder && seen.has(name) && !repeats) throw invalid(`--${name} is given twice. Keep one.`);
    seen.add(name);
  }
}
