import type { DescribedCommand, DescribedOption } from "./described_commands.ts";

const COMPLETE = "complete -c usbip-client";

export function fishScript(commands: readonly DescribedCommand[]): string {
  return `function __usbip_client_command_is
    for word in (commandline -opc)[2..]
        if contains -- $word ${commands.map(({ name }) => name).join(" ")}
            test $word = "$argv[1]"
            return
        end
    end
    test -z "$argv[1]"
end
${COMPLETE} -f
${COMPLETE} -n __usbip_client_command_is -l help -d 'List the commands'
${COMPLETE} -n __usbip_client_command_is -l version -d 'Print the version'
${commands.flatMap(commandLines).join("\n")}`;
}

function commandLines({ name, summary, options, operandChoices }: DescribedCommand): string[] {
  const within = `${COMPLETE} -n '__usbip_client_command_is ${name}'`;
  return [
    `${COMPLETE} -n __usbip_client_command_is -a ${name} -d ${quote(summary)}`,
    ...operandChoices.length > 0 ? [`${within} -a ${quote(operandChoices.join(" "))}`] : [],
    ...options.map((option) => `${within} ${optionFlags(option)}`),
  ];
}

function optionFlags({ name, short, help, value, choices, takesFile }: DescribedOption): string {
  const values = takesFile ? "-r -F" : `-x -a ${quote(choices.join(" "))}`;
  return [`-l ${name}`, short && `-s ${short}`, value && values, `-d ${quote(help)}`].filter(Boolean).join(" ");
}

function quote(text: string): string {
  return `'${text.replace(/['\\]/g, "\\$&")}'`;
}
