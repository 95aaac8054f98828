// What a shell needs to know of the commands, taken from their own definitions.
import type { CommandEntry, Option } from "../../command.ts";

export interface DescribedCommand {
  readonly name: string;
  readonly summary: string;
  readonly operandChoices: readonly string[];
  readonly options: readonly DescribedOption[];
}

export interface DescribedOption extends Option {
  readonly name: string;
  /** `--name`, and `-n` if it has a short form. */
  readonly spellings: readonly string[];
  readonly choices: readonly (string | number)[];
  readonly takesFile: boolean;
}

const HELP: Option = { help: "Show the command's help", short: "h" };

export async function describeCommands(entries: readonly CommandEntry[]): Promise<DescribedCommand[]> {
  const commands = await Promise.all(entries.map(async ({ name, summary, load }) => {
    const { options, operandChoices = [] } = await load();
    return { name, summary, operandChoices, options: Object.entries({ ...options, help: HELP }).map(describeOption) };
  }));
  const names = entries.map(({ name }) => name);
  return [...commands, { name: "help", summary: "Show a command's help", operandChoices: names, options: [] }];
}

function describeOption([name, option]: [string, Option]): DescribedOption {
  const { value = "", short, choices = /^\w+(\|\w+)+$/.test(value) ? value.split("|") : [] } = option;
  const spellings = [`--${name}`, ...short ? [`-${short}`] : []];
  return { ...option, name, spellings, choices, takesFile: /\bFILE\b/.test(value) };
}
