// The DATA operand.
import { invalid } from "../../support/checks.ts";
import { counted } from "../io/format.ts";
import { readInput } from "../io/input.ts";
import { parseBytes } from "./parse_bytes.ts";
import { tidied } from "./values.ts";

/** Whether the operands are a lone `-`. */
export function namesInput(operands: readonly string[]): boolean {
  return operands.length === 1 && tidied(operands[0]) === "-";
}

/** Hexadecimal bytes, or for `-` all of standard input. Refuses more than `max` bytes. */
export async function dataOf(
  name: string,
  operands: readonly string[],
  { max, signal }: { max: number; signal: AbortSignal },
): Promise<Uint8Array> {
  const data = namesInput(operands) ? await readInput(max + 1, signal) : parseBytes(name, ...operands);
  if (data.length > max) throw invalid(`${name} is too long: ${counted(max, "byte")} is the most that can be sent.`);
  return data;
}
