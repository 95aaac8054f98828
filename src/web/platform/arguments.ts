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
