// The lines of `lsusb -v`.
import { hex, hexBytes } from "../../../support/text.ts";

export function branch(title: string, lines: string[]): string[] {
  return [`${title}:`, ...lines.map((line) => `  ${line}`)];
}

export function field(name: string, value: number | string, meaning = ""): string {
  return `${name.padEnd(19)} ${String(value).padStart(6)} ${meaning}`.trimEnd();
}

export function stringField(name: string, index: number, strings: ReadonlyMap<number, string>): string {
  return field(name, index, index === 0 ? "" : strings.get(index) ?? "(unreadable)");
}

export function unparsed(entry: Uint8Array): string {
  return `Descriptor ${byte(entry[1])}: ${hexBytes(entry)}`;
}

export function byte(value: number): string {
  return `0x${hex(value, 2)}`;
}

export function bcd(value: number): string {
  return `${hex(value >> 8, 1)}.${hex(value & 0xff, 2)}`;
}
