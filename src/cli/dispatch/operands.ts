// Checks the number of a command's operands, and lets USBIP_SERVER stand in for SERVER.
import { invalid, quoted } from "../../support/checks.ts";
import type { Command } from "../command.ts";
import { missingServer, serverFromEnvironment } from "../target/environment.ts";
import { isBusId, looksLikeDevice } from "../values/parse_device.ts";
import { usage } from "./help.ts";

/** The operands as the command takes them, with SERVER first if it has one. */
export function completeOperands(typed: string[], name: string, command: Command): string[] {
  const usageLine = `Usage: ${usage(name, command)}`;
  const { operands } = command;
  // lsusb prints "ID 1209:0003", which is two words if it is pasted with no quotes.
  let given = typed.filter((word, i) => i !== 1 || !/^id$/i.test(word) || !typed[2]?.includes(":"));
  if (leavesServerOut(given, operands)) {
    const server = serverFromEnvironment();
    if (!server) throw invalid(`${missingServer()} ${usageLine}`);
    given = [server, ...given];
  }
  const missing = operands[given.length];
  if (missing && !missing.startsWith("[")) throw invalid(`${missing} is missing. ${usageLine}`);
  if (given.length > operands.length && !takesAnyNumber(operands)) {
    const fault = `${quoted(given[operands.length])} is one argument too many.`;
    throw invalid(`${fault} Put quotes around a value that has spaces. ${usageLine}`);
  }
  return given;
}

/** A server may be called anything, `cafe:4001` too. So a line that is whole with its first word as SERVER keeps it. */
function leavesServerOut(given: string[], operands: readonly string[]): boolean {
  const [first, second] = given;
  if (!operands[0]?.includes("SERVER")) return false;
  if (first === undefined) return operands[0] === "SERVER";
  if (!operands[1]?.includes("DEVICE") || (second !== undefined && looksLikeDevice(second))) return false;
  const needed = Math.max(2, operands.filter((operand) => !operand.startsWith("[")).length);
  if (given.length < needed) return looksLikeDevice(first) || (!/[.:]|^localhost$/i.test(first) && hasFallback());
  // The count tells nothing where data may follow. But there DEVICE is followed by a number, and is never one itself.
  if (takesAnyNumber(operands)) return looksLikeDevice(first) && /^(0x)?[\da-f]{1,2}h?$/i.test(second.trim());
  return isBusId(first);
}

function hasFallback(): boolean {
  return serverFromEnvironment() !== undefined;
}

function takesAnyNumber(operands: readonly string[]): boolean {
  return operands.at(-1)?.endsWith("...]") ?? false;
}
