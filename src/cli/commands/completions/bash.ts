import type { DescribedCommand, DescribedOption } from "./described_commands.ts";

/** It needs no bash-completion package, and nothing newer than the bash 3.2 of macOS. */
export function bashScript(commands: readonly DescribedCommand[]): string {
  const names = commands.map(({ name }) => name);
  return `_usbip_client() {
  local current=\${COMP_WORDS[COMP_CWORD]} previous=\${COMP_WORDS[COMP_CWORD-1]} command= word
  local options= operands= values= kind=
  # Bash makes three words of --name=value.
  if [[ $current == = ]]; then current=; elif [[ $previous == = ]]; then previous=\${COMP_WORDS[COMP_CWORD-2]}; fi
  for word in "\${COMP_WORDS[@]:1:COMP_CWORD-1}"; do
    case $word in ${names.join("|")}) command=$word; break;; esac
  done
  case $command in
    "") options="--help --version" operands="${names.join(" ")}";;
${commands.map(commandCase).join("\n")}
  esac
  COMPREPLY=()
  if [[ $kind == file ]]; then
    compopt -o filenames 2>/dev/null
    while IFS= read -r word; do COMPREPLY+=("$word"); done < <(compgen -f -- "$current")
    return
  fi
  if [[ $kind != value ]]; then
    if [[ $current == -* ]]; then values=$options; else values=$operands; fi
  fi
  COMPREPLY=($(compgen -W "$values" -- "$current"))
}
complete -F _usbip_client usbip-client`;
}

function commandCase({ name, options, operandChoices }: DescribedCommand): string {
  return [
    `    ${name})`,
    `      options="${options.map(({ name }) => `--${name}`).join(" ")}" operands="${operandChoices.join(" ")}"`,
    "      case $previous in",
    ...options.filter(({ value }) => value).map(valueCase),
    "      esac;;",
  ].join("\n");
}

function valueCase({ spellings, takesFile, choices }: DescribedOption): string {
  return `        ${spellings.join("|")}) ${takesFile ? "kind=file" : `kind=value values="${choices.join(" ")}"`};;`;
}
