import type { Command, CommandEntry } from "../../command.ts";
import { parseChoice } from "../../values/values.ts";
import { bashScript } from "./bash.ts";
import { describeCommands } from "./described_commands.ts";
import { fishScript } from "./fish.ts";
import { zshScript } from "./zsh.ts";

const SCRIPTS = { bash: bashScript, zsh: zshScript, fish: fishScript };
const SHELLS = Object.keys(SCRIPTS) as (keyof typeof SCRIPTS)[];

/** The command that prints completions for `entries`, of which it is one itself. */
export function completionsFor(entries: readonly CommandEntry[]): Command {
  return {
    operands: ["SHELL"],
    operandChoices: SHELLS,
    details: `SHELL is bash, zsh or fish. Add its line to the shell's start-up file:
  ~/.bashrc                    eval "$(usbip-client completions bash)"
  ~/.zshrc, after compinit     eval "$(usbip-client completions zsh)"
  ~/.config/fish/config.fish   usbip-client completions fish | source`,
    options: {},
    examples: ["bash", "zsh > ~/.zfunc/_usbip-client"],

    async run(call) {
      // "$SHELL" is a path.
      const shell = parseChoice("SHELL", call.operands[0].replace(/^.*\//, ""), SHELLS);
      await call.output.lines(SCRIPTS[shell](await describeCommands(entries)).split("\n"));
    },
  };
}
