import type { DescribedCommand, DescribedOption } from "./described_commands.ts";

/** It can be evaluated, or saved as `_usbip-client` in a folder of `$fpath`. */
export function zshScript(commands: readonly DescribedCommand[]): string {
  return `#compdef usbip-client
_usbip-client() {
  local -a commands=(
${commands.map(({ name, summary }) => `    ${quote(`${name}:${summary}`)}`).join("\n")}
  )
  if (( CURRENT == 2 )); then
    if [[ $PREFIX == -* ]]; then compadd -- --help --version; else _describe command commands; fi
    return
  fi
  shift words
  (( CURRENT-- ))
  case $words[1] in
${commands.map(commandCase).join("\n")}
  esac
}
if [[ $zsh_eval_context[-1] == loadautofunc ]]; then _usbip-client "$@"; else compdef _usbip-client usbip-client; fi`;
}

function commandCase({ name, options, operandChoices }: DescribedCommand): string {
  const operands = operandChoices.length > 0 ? `1:operand:(${operandChoices.join(" ")})` : "*:operand:()";
  const specs = [...options.flatMap(optionSpecs), operands];
  return `    ${name}) _arguments ${specs.map((spec) => `\\\n      ${quote(spec)}`).join(" ")};;`;
}

/** In the notation of `_arguments`, where `=` and `+` let the value follow in the same word or the next. */
function optionSpecs({ spellings, help, value, choices, takesFile, repeats }: DescribedOption): string[] {
  const escaped = (text: string): string => text.replace(/[[\]:\\]/g, "\\$&");
  const action = takesFile ? "_files" : choices.length > 0 ? `(${choices.join(" ")})` : " ";
  return spellings.map((spelling) => {
    const flag = (repeats ? "*" : "") + spelling;
    if (!value) return `${flag}[${escaped(help)}]`;
    return `${flag}${spelling.startsWith("--") ? "=" : "+"}[${escaped(help)}]:${escaped(value)}:${action}`;
  });
}

function quote(text: string): string {
  return `'${text.replaceAll("'", "'\\''")}'`;
}
