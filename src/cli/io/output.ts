// Standard output and standard error. All text is escaped here, since it may quote a server or a device.
import { messageOf } from "../../support/errors.ts";
import { hex, printable, UNPRINTABLE } from "../../support/text.ts";
import { abortable } from "../../support/timers.ts";
import { writeAll } from "../../transport/transport.ts";
import { hexString } from "./format.ts";
import { Stopped } from "./interrupts.ts";
import { isBrokenPipe, runtime, Stream } from "./runtime.ts";

const encoder = new TextEncoder();

/** Standard output. A write that is stuck in a full pipe ends with the signal. */
export class Output {
  readonly isTerminal = runtime.isTerminal(Stream.output);
  readonly #signal: AbortSignal;

  constructor(signal: AbortSignal) {
    this.#signal = signal;
  }

  /** The only call that does not escape. */
  async bytes(data: Uint8Array): Promise<void> {
    await abortable(writeAll(runtime.output, data).catch(failedToWrite), this.#signal);
  }

  lines(lines: readonly string[]): Promise<void> {
    return this.#text(lines.map(printable));
  }

  line(line: string): Promise<void> {
    return this.lines([line]);
  }

  /** The first row is the heading. */
  table(rows: readonly string[][]): Promise<void> {
    const [heading, ...body] = aligned(rows);
    return this.#text([this.isTerminal && !runtime.noColor ? `\x1b[1m${heading}\x1b[0m` : heading, ...body]);
  }

  /** Byte arrays become hexadecimal strings. With `indent` 0 it is one line. */
  json(value: unknown, indent = 2): Promise<void> {
    const text = JSON.stringify(value, bytesAsHex, indent);
    const escape = (character: string): string => `\\u${hex(character.charCodeAt(0), 4)}`;
    return this.#text(text.split("\n").map((line) => line.replace(UNPRINTABLE, escape)));
  }

  #text(lines: string[]): Promise<void> {
    return this.bytes(encoder.encode(lines.map((line) => `${line}\n`).join("")));
  }
}

/** Looks at the holder, since a `Buffer` has been through its own `toJSON` by now. */
function bytesAsHex(this: Record<string, unknown>, key: string, value: unknown): unknown {
  const item = this[key];
  return item instanceof Uint8Array ? hexString(item) : value;
}

/** Rows as lines, in columns. */
export function aligned(rows: readonly string[][]): string[] {
  const cells = rows.map((row) => row.map(printable));
  const widths = cells[0].map((_, column) => cells.reduce((widest, row) => Math.max(widest, row[column].length), 0));
  return cells.map((row) => row.map((cell, column) => cell.padEnd(widths[column])).join("  ").trimEnd());
}

/** A line on standard error. */
export function note(text: string): void {
  toStandardError(`${printable(text)}\n`);
}

/** An unfinished line on standard error, for the user to answer. */
export function prompt(text: string): void {
  toStandardError(printable(text));
}

/** Replaces the unfinished line on standard error, which must be a terminal. */
export function showStatus(text: string): void {
  toStandardError(`\r${printable(text)}\x1b[K`);
}

function toStandardError(text: string): void {
  try {
    for (let rest = encoder.encode(text); rest.length > 0;) rest = rest.subarray(runtime.writeError(rest));
  } catch {
    // There is nowhere left to complain.
  }
}

function failedToWrite(error: unknown): never {
  if (isBrokenPipe(error)) throw new Stopped(0);
  throw new Error(`Cannot write the output: ${messageOf(error)}`);
}
