import { quoted } from "../../support/checks.ts";

/** Converts an argument as WebIDL's `[EnforceRange]` does: it is cut to an integer, which must be in range. */
export function integerIn(name: string, value: unknown, min: number, max: number): number {
  const integer = Math.trunc(Number(value));
  if (integer >= min && integer <= max) return integer;
  throw new TypeError(`${name} must be from ${min} to ${max}, not ${quoted(value)}.`);
}

/** Returns `value` if it is one of `choices`. */
export function oneOf<const T>(name: string, value: unknown, choices: readonly T[]): T {
  if (choices.includes(value as T)) return value as T;
  throw new TypeError(`${name} must be one of ${choices.join(", ")}, not ${quoted(value)}.`);
}

/**
 * Converts a member as WebIDL converts an unsigned integer of `bits` bits. So `"0x1209"` is the number that it spells.
 */
export function unsigned(value: unknown, bits: 8 | 16 | 32): number | undefined {
  return value === undefined ? undefined : (Number(value) >>> 0) % 2 ** bits;
}

/** Converts a member as WebIDL converts a string. */
export function domString(value: unknown): string | undefined {
  return value === undefined ? undefined : String(value);
}
