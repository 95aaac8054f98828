// Guesses what a refused command line was meant to be. The guess is only ever shown, and never run.
import { invalid } from "../../support/checks.ts";
import { hasCode } from "../../support/errors.ts";
import type { Options } from "../command.ts";
import { isBusId, looksLikeDevice } from "../values/parse_device.ts";
import { tokenize } from "./tokenize.ts";

/** Options by which other tools, Linux's `usbip` among them, take what is an operand here. */
const SERVER_FLAG = /^(-r|-H|--remote|--host|--server)(?:=(.+))?$/;
const DEVICE_FLAG = /^(-b|-d|--busid|--bus-id|--device)(?:=(.+))?$/;

interface RefusedLine {
  readonly args: string[];
  /** The command. */
  readonly name: string;
  readonly known: Options;
  /** Throws for a command line that is refused. */
  check(args: string[]): unknown;
}

/** A command line in two parts, each a list of words. */
interface Parts {
  readonly operands: string[];
  readonly options: string[];
}

/** Gives an error that names the command line that was meant, or else `error` itself. */
export function withMeantCommandLine(error: unknown, { args, name, known, check }: RefusedLine): unknown {
  if (!hasCode(error, "invalid")) return error;
  const parts = split(withOperandsForFlags(withTimeForWait(args), known), known);
  const mended = [parts, ...mendings(parts, known)];
  const meant = [...mended, ...mended.map(withServerPlaceholder)]
    .map(({ operands, options }) => [name, ...operands, ...options])
    .find((line) => passes(() => check(line)));
  if (!meant) return error;
  const question = `Did you mean "usbip-client ${meant.map(forShell).join(" ")}"?`;
  // The rest of the message is general advice, which the guess replaces. Only that about USBIP_SERVER still helps.
  const sentences = error.message.split(/(?<=\.) /);
  return invalid([sentences[0], question, ...meant.includes("SERVER") ? sentences.slice(1, 2) : []].join(" "));
}

function withTimeForWait(args: string[]): string[] {
  const at = args.findIndex((arg, i) => args[i - 1] === "--wait" && /^\d+(\.\d+)?$/.test(arg));
  return at < 0 ? args : args.toSpliced(at - 1, 2, "--deadline", `${args[at]}s`);
}

/** `inspect -r HOST -b 1-1` becomes `inspect HOST 1-1`. */
function withOperandsForFlags(args: string[], known: Options): string[] {
  const rest = [...args];
  const take = (flag: RegExp, fits: (value: string, flag: string) => boolean): string[] => {
    for (const [i, arg] of rest.entries()) {
      const [, name, value = rest[i + 1]] = flag.exec(arg) ?? [];
      if (!name || value === undefined || !fits(value, name)) continue;
      rest.splice(i, arg.includes("=") ? 1 : 2);
      return [value];
    }
    return [];
  };
  const server = take(SERVER_FLAG, (_, flag) => !Object.hasOwn(known, tokenize([flag], known).options[0].name));
  // For serial, -b is the baud rate, unless a device follows it.
  const device = take(DEVICE_FLAG, looksLikeDevice);
  const { operands, options } = split(rest, known);
  const hasServer = server.length === 0 && device.length > 0 && operands.length > 0;
  return ["", ...hasServer ? operands.splice(0, 1) : server, ...device, ...operands, ...options];
}

/** Leaves out the first operand, which is the command's name. */
function split(args: string[], known: Options): Parts {
  const { operands, options } = tokenize(args, known);
  return {
    operands: operands.slice(1),
    options: options.flatMap(({ name, rawName, value }) => {
      if (value === undefined) return [rawName];
      return value.startsWith("-") || !known[name]?.value ? [`--${name}=${value}`] : [rawName, value];
    }),
  };
}

/** Each is the command line with one common slip mended. */
function* mendings({ operands, options }: Parts, known: Options): Generator<Parts> {
  const [first = "", second = "", third = ""] = operands;
  const replacing = (count: number, ...words: string[]): Parts => (
    { operands: operands.toSpliced(0, count, ...words), options }
  );
  const isId = (word: string): boolean => /^(0x)?[\da-f]{4}$/i.test(word);
  // HOST 1209 0003
  if (isId(second) && isId(third)) yield replacing(3, first, `${second}:${third}`);
  // HOST 3240
  if (/^\d{2,5}$/.test(second) && !looksLikeDevice(first) && !/:\d+$/.test(first)) {
    yield replacing(2, `${first.includes(":") && !first.startsWith("[") ? `[${first}]` : first}:${second}`);
  }
  // 1-1 HOST
  if (isBusId(first) && /[a-z.]/i.test(second) && !looksLikeDevice(second)) yield replacing(2, second, first);
  // HOST/1-1
  const [, server, busId] = /^(.+)[/:](\d+-[\d.]+)$/.exec(first) ?? [];
  if (server) yield replacing(1, server, busId);
  // A value with no option before it, such as a baud rate.
  for (const [name, { looksLike }] of Object.entries(known)) {
    const last = operands.at(-1) ?? "";
    if (looksLike?.test(last)) yield { operands: operands.slice(0, -1), options: [`--${name}`, last, ...options] };
  }
}

function withServerPlaceholder(parts: Parts): Parts {
  return looksLikeDevice(parts.operands[0] ?? "") ? { ...parts, operands: ["SERVER", ...parts.operands] } : parts;
}

function passes(check: () => unknown): boolean {
  try {
    check();
    return true;
  } catch {
    return false;
  }
}

/** A URL with a query is left out, since it may hold a token. */
function forShell(word: string): string {
  if (/:\/\/.*\?/.test(word)) return "URL";
  return /^[\w@%+=:,./-]+$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`;
}
