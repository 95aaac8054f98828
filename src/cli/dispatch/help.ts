import type { Command, CommandEntry } from "../command.ts";
import { EXIT_CODES_HELP } from "../io/exit.ts";
import { aligned } from "../io/output.ts";
import { VERSION } from "../version.ts";

export const VERSION_LINE = `usbip-client ${VERSION}`;

const OPERANDS_HELP =
  `SERVER is host, host:port or [::1]:port, on port 3240 by default; or the ws:// or wss:// URL of a proxy.
Leave it out to use the environment variable USBIP_SERVER.
DEVICE is a bus id such as 1-1.4, or VID:PID such as 1209:0002.`;

export function usage(name: string, { operands }: Command): string {
  return ["usbip-client", name, ...operands, "[options]"].join(" ");
}

export function generalHelp(commands: readonly CommandEntry[]): string[] {
  return paragraphs(
    "Drives USB devices on a USB/IP server, with no kernel module or root.",
    "Usage: usbip-client COMMAND [options]",
    section("Commands", aligned(commands.map(({ name, summary }) => [name, summary]))),
    OPERANDS_HELP,
    section("Examples", commands.map((entry) => example(entry.name, entry.example))),
    section("Exit codes", EXIT_CODES_HELP.split("\n")),
    'See "usbip-client COMMAND --help" for its options, and "usbip-client --version".',
  );
}

export function commandHelp({ name, summary }: CommandEntry, command: Command): string[] {
  const options = Object.entries(command.options).map((
    [name, { short, value, help }],
  ) => [`${short ? `-${short},` : "   "} --${name} ${value ?? ""}`, help]);
  return paragraphs(
    `${summary}.`,
    `Usage: ${usage(name, command)}`,
    command.details,
    command.operands.some((operand) => operand.includes("SERVER")) ? OPERANDS_HELP : undefined,
    options.length > 0 ? section("Options", aligned(options)) : undefined,
    section("Examples", command.examples.map((rest) => example(name, rest))),
  );
}

function example(name: string, rest: string): string {
  return `usbip-client ${name} ${rest}`.trimEnd();
}

function section(title: string, lines: string[]): string {
  return [`${title}:`, ...lines].join("\n  ");
}

function paragraphs(...texts: (string | undefined)[]): string[] {
  return texts.filter(Boolean).join("\n\n").split("\n");
}
