// The library advises programmers. Here its advice is put in terms of the command line.
import { type Advice, adviceOf } from "../../support/advice.ts";
import { messageOf } from "../../support/errors.ts";

/** By the key of the library's advice, what to say in its place. */
const WORDINGS: Record<string, (subject: Advice["subject"]) => string> = {
  "clear-halt": () =>
    ". Run the command again, which clears the halt. If it stalls again, the device wants something else first",
  "choose-configuration": () => 'Choose another with --configuration; "inspect" lists them',
  "choose-no-configuration": () => 'It has no other, but "inspect" works without one',
  "select-configuration": (value) => `. Add --configuration ${value}`,
  "configure-first": () => 'Choose one of its configurations with --configuration; "inspect" lists them',
  "name-driver": () => "--driver",
  "wait-longer-to-close": () => "Check the flow control",
  "avoid-overrun": () => "Read the output sooner, or use --flow-control hardware",
  "try-pipelining": () => "Few reads are kept pending on this server. If it can bear more, add --pipelining on",
  "stop-pipelining": () => "The server may not bear pipelining: try it without --pipelining on",
  "framing-option": (name) => `cannot do --${String(name).replace("Bits", "-bits")}`,
  "read-whole-packets": () => "Raise --size, or the LENGTH of a control request",
  "choose-device": (busId) =>
    `its bus id, such as ${busId}, or by --serial-number. "usbip-client list SERVER --long" shows which is which`,
  "choose-bus-id": (busId) => `its bus id, such as ${busId}`,
};

/** The message of anything that was thrown, with its advice in the command line's words. */
export function forCommandLine(error: unknown): string {
  const advice = adviceOf(error);
  const wording = advice && WORDINGS[advice.key];
  return wording ? messageOf(error).replace(advice.text, () => wording(advice.subject)) : messageOf(error);
}
