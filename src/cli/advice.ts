// The library advises programmers. Here its advice is put in terms of the command line.

/** What the library says, and what to say in its place. */
const REWORDINGS: [RegExp, string][] = [
  [
    /, and stays so until clearHalt\(\)[^.]*\.|\. [^.]*clearHalt\(\)[^.]*\./,
    ". Run the command again, which clears the halt. If it stalls again, the device wants something else first.",
  ],
  [/[^.]*\bthe configuration option\./, ' Choose another with --configuration; "inspect" lists them.'],
  [/Read in whole packets/, "Raise --size, or the LENGTH of a control request"],
  [/by its bus id or serial number/, "by its bus id, or add --serial-number"],
  [/Call setConfiguration\(\) first/, 'Choose one of its configurations with --configuration; "inspect" lists them'],
];

export function forCommandLine(message: string): string {
  return REWORDINGS.reduce((text, [advice, rewording]) => text.replace(advice, rewording), message);
}
