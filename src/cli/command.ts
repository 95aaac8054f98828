import type { Output } from "./io/output.ts";

/** An option of the command line. One with no `value` is a flag. */
export interface Option {
  readonly help: string;
  /** The placeholder for its value in the help. A shell completes `FILE` with paths, and `on|off` with either word. */
  readonly value?: string;
  /** The values that a shell offers for it. */
  readonly choices?: readonly (string | number)[];
  readonly short?: string;
  /** Whether it may be given several times. */
  readonly repeats?: boolean;
  /** An operand too many that matches this was probably meant as the option's value, and the error says so. */
  readonly looksLike?: RegExp;
}

export type Options = Readonly<Record<string, Option>>;

/** Its name and summary are in commands/mod.ts. */
export interface Command {
  /** As the help shows them: `SERVER`, `[DEVICE]` if it is optional, `[DATA...]` for any number. */
  readonly operands: readonly string[];
  /** The words that a shell offers for its operands. */
  readonly operandChoices?: readonly string[];
  /** More for the command's own help. */
  readonly details?: string;
  readonly options: Options;
  /** Each follows the command's name. */
  readonly examples: readonly string[];
  /** For a command with any number of operands: throws if these cannot be right. It tells what `--wait 30` meant. */
  checkOperands?(operands: readonly string[]): void;
  run(call: Call): Promise<void>;
}

/** What the general help says of a command, and the way to the rest. */
export interface CommandEntry {
  readonly name: string;
  readonly summary: string;
  /** Follows the command's name. */
  readonly example: string;
  load(): Promise<Command>;
}

/** One run of a command. */
export interface Call {
  readonly operands: readonly string[];
  /** Aborted by Ctrl-C. */
  readonly signal: AbortSignal;
  readonly output: Output;
  /** Whether an option was given. */
  has(name: string): boolean;
  /** An option's value, if it was given. `parse` gets the option's name as it is typed, and the text. */
  get<T = string>(name: string, parse?: (name: string, text: string) => T): T | undefined;
  /** Every value of an option that `repeats`, in order. */
  getAll(name: string): string[];
}

export const JSON_OPTION = { json: { help: "Print JSON" } } as const;
export const QUIET_OPTION = { quiet: { help: "Print no progress or summary", short: "q" } } as const;
