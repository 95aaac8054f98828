// The library advises programmers. Here its advice is put in terms of the command line.

/** What the library says, and what to say in its place. */
const REWORDINGS: [RegExp, string][] = [
  [
    /, and stays so until clearHalt\(\)[^.]*\.|\. [^.]*clearHalt\(\)[^.]*\./,
    ". Run the command again, which clears the halt. If it stalls again, the device wants something else first.",
  ],
  [
    /Choose another, or none, with the configuration option/,
    'Choose another with --configuration; "inspect" lists them',
  ],
  [/Choose none with the configuration option/, 'It has no other, but "inspect" works without one'],
  [/configuration (\d+), which is not active\. Select it first/, "configuration $1. Add --configuration $1"],
  [/the driver option \(--driver\)/, "--driver"],
  [/To wait for longer, give close\(\)[^.]*/, "Check the flow control"],
  [/Read sooner, or use flow control/, "Read the output sooner, or use --flow-control hardware"],
  [/cannot do (data|stop)Bits/, "cannot do --$1-bits"],
  [/cannot do parity/, "cannot do --parity"],
  [/Read in whole packets/, "Raise --size, or the LENGTH of a control request"],
  [/by its bus id or serial number/, "by its bus id, or add --serial-number"],
  [/Call setConfiguration\(\) first/, 'Choose one of its configurations with --configuration; "inspect" lists them'],
];

export function forCommandLine(message: string): string {
  return REWORDINGS.reduce((text, [advice, rewording]) => text.replace(advice, rewording), message);
}
