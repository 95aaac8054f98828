// In place of node:util's parseArgs, since under Deno the first node: module makes --help a sixth slower.
import type { Options } from "../command.ts";

export interface GivenOption {
  /** The long name, or the letter if no option has it. */
  readonly name: string;
  /** As it was typed. */
  readonly rawName: string;
  readonly value: string | undefined;
}

/** Parts options from operands as getopt_long does. An option that is not `known` takes no value but after `=`. */
export function tokenize(args: readonly string[], known: Options): { operands: string[]; options: GivenOption[] } {
  const [rest, operands, options] = [[...args], [] as string[], [] as GivenOption[]];
  const takesValue = (name: string): boolean => Object.hasOwn(known, name) && known[name].value !== undefined;
  for (let arg; (arg = rest.shift()) !== undefined;) {
    const [, long, inline] = /^--(.[^=]*)(?:=(.*))?$/s.exec(arg) ?? [];
    if (arg === "--") operands.push(...rest.splice(0));
    else if (long) {
      options.push({
        name: long,
        rawName: `--${long}`,
        value: inline ?? (takesValue(long) ? rest.shift() : undefined),
      });
    } else if (arg.length < 2 || !arg.startsWith("-")) operands.push(arg);
    else {
      for (let letters = [...arg.slice(1)], letter; (letter = letters.shift());) {
        const name = Object.keys(known).find((name) => known[name].short === letter) ?? letter;
        const value = takesValue(name) ? letters.splice(0).join("") || rest.shift() : undefined;
        options.push({ name, rawName: `-${letter}`, value });
      }
    }
  }
  return { operands, options };
}
