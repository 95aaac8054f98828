import { type Advice, withAdvice } from "./advice.ts";
import { UsbipError } from "./errors.ts";

/** The longest delay that a timer can hold; a longer one would fire at once. */
const MAX_DELAY = 2 ** 31 - 1;

/** The error for a bad argument. */
export function invalid(message: string, advice?: Advice): UsbipError {
  return withAdvice(new UsbipError("invalid", message), advice);
}

/** A caller's value as a message quotes it. */
export function quoted(value: unknown): string {
  if (typeof value === "string") return JSON.stringify(value);
  if (typeof value === "bigint") return `${value}n`;
  if (typeof value !== "object" || value === null) return String(value);
  return `an object (${value.constructor?.name ?? "Object"})`;
}

/** Returns `value` if it is an integer from `min` to `max`. */
export function checkInteger(name: string, value: unknown, min: number, max: number): number {
  if (Number.isInteger(value) && (value as number) >= min && (value as number) <= max) return value as number;
  throw invalid(`${name} must be an integer from ${min} to ${max}, not ${quoted(value)}.`);
}

/** Returns `value` if it is one of `choices`. */
export function checkOneOf<T>(name: string, value: unknown, choices: readonly T[]): T {
  if (choices.includes(value as T)) return value as T;
  throw invalid(`${name} must be one of ${choices.map(quoted).join(", ")}, not ${quoted(value)}.`);
}

/** Returns `value` if it is a `Uint8Array`. */
export function checkBytes(name: string, value: unknown): Uint8Array {
  if (value instanceof Uint8Array) return value;
  throw invalid(`${name} must be a Uint8Array, not ${quoted(value)}.`);
}

/** Returns `value` if a timer can wait for that long, or if it is `Infinity`. */
export function checkDuration(name: string, value: unknown): number {
  if (typeof value === "number" && value >= 0 && (value <= MAX_DELAY || value === Infinity)) return value;
  throw invalid(`${name} must be from 0 to ${MAX_DELAY} milliseconds, or Infinity, not ${quoted(value)}.`);
}

/** Returns `options` if it is an object. A bare timeout or signal in its place must not be ignored. */
export function checkOptions<T extends object>(options: T): T {
  if (typeof options === "object" && options !== null && !(options instanceof AbortSignal)) return options;
  throw invalid(`The options must be an object, such as { timeout: 1000 } or { signal }, not ${quoted(options)}.`);
}

/** Refuses a signal option that is no `AbortSignal`. */
export function checkSignal(signal: unknown): void {
  if (signal === undefined || signal instanceof AbortSignal) return;
  throw invalid(`signal must be an AbortSignal, not ${quoted(signal)}.`);
}
