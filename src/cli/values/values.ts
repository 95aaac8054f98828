// Values as people type them. What could mean two things is refused, with both readings.
import { invalid, quoted } from "../../support/checks.ts";
import { endpointName, hex } from "../../support/text.ts";
import { IN, type Setup } from "../../usb/setup.ts";

const SETUP_WIDTHS = [2, 2, 4, 4];
const MULTIPLES = ["", "k", "m", "g"];
const MILLISECONDS: [RegExp, number][] = [
  [/^(|ms|msecs?|milliseconds?)$/, 1],
  [/^(s|secs?|seconds?)$/, 1000],
  [/^(m|mins?|minutes?)$/, 60_000],
  [/^(h|hours?)$/, 3_600_000],
];
/** A bare number below this is more likely meant as seconds. */
const MIN_BARE_MILLISECONDS = 20;
const MAX_DURATION = 2 ** 31 - 1;

/** Drops what `"$(cat file)"` keeps of a file from Windows: a byte-order mark, garbled or not, and a line end. */
export function withoutFileMarks(text: string): string {
  return text.replace(/^(?:\ufeff|\ufffd{2})|[\r\n]+$/g, "");
}

/** Undoes what copying from a document does: wide forms, odd spaces, unseen marks and typographic dashes. */
export function tidied(text: string): string {
  return withoutFileMarks(text).normalize("NFKC").replace(/[\u00ad\u200b\u200e\u200f\u202a-\u202e\u2060\ufeff]/g, "")
    .replace(
      /[\u2010-\u2015\u2212]/g,
      "-",
    ).trim();
}

function plain(text: string): string {
  return tidied(text).toLowerCase();
}

/** An address in hexadecimal. Where the command has a direction, a lone digit is an endpoint's number. */
export function parseEndpoint(text: string, direction?: "in" | "out"): number {
  const [, side, number] = /^(?:0x)?([08]?)([1-9a-f])h?$/.exec(plain(text)) ?? [];
  if (!number) {
    const decimal = /^\d+$/.test(plain(text)) ? Number(plain(text)) : 0;
    const meant = decimal < IN && direction === "in" ? decimal | IN : decimal;
    const advice = meant === (meant & 0x8f) && meant & 0x0f ? ` For decimal, write ${endpointName(meant)}.` : "";
    throw invalid(`ENDPOINT is an address in hexadecimal, 01 to 0f or 81 to 8f, not ${quoted(text)}.${advice}`);
  }
  const isIn = plain(text).length === 1 ? direction === "in" : side === "8";
  const address = (isIn ? IN : 0) | parseInt(number, 16);
  if (!direction || isIn === (direction === "in")) return address;
  const [is, needs] = isIn ? ["IN", "OUT"] : ["OUT", "IN"];
  const name = endpointName(address);
  throw invalid(`${name} is an ${is} endpoint, and this command needs an ${needs} one. Use inspect to see them all.`);
}

/** The four fields of a setup packet, in hexadecimal. */
export function parseSetup(texts: string[]): Setup {
  // "80 06 0100 0000" is plainly hexadecimal throughout. In "0x80 6 256 0", 256 is not.
  const isBareStyle = /^[\da-f]{2}$/.test(plain(texts[0]));
  const [requestType, request, value, index] = (["TYPE", "REQUEST", "VALUE", "INDEX"] as const).map((name, i) => {
    const [text, width] = [plain(texts[i]), SETUP_WIDTHS[i]];
    if (/^[1-9]\d+$/.test(text) && !(isBareStyle && text.length === width)) {
      if (text.length <= width) throw eitherBase(name, text);
      if (Number(text) < 16 ** width) throw onlyDecimal(name, text, texts);
    }
    const digits = RegExp(`^(?:0x)?0*([\\da-f]{1,${width}})$`).exec(text)?.[1];
    if (digits) return parseInt(digits, 16);
    throw invalid(`${name} is up to ${width} hexadecimal digits, not ${quoted(texts[i])}.`);
  });
  // No such recipient exists, so this was probably decimal: 64 for 0x40, or 33 for 0x21.
  if ((requestType & 0x1f) > 3 && /^\d+$/.test(plain(texts[0]))) throw eitherBase("TYPE", plain(texts[0]));
  return { requestType, request, value, index };
}

/** Bytes: `512`, `0x200`, `64K`, `1.5M`. */
export function parseSize(name: string, text: string, min = 1, max = Number.MAX_SAFE_INTEGER): number {
  const [, amount, prefix] = /^(.*\d) ?([kmg])b$/.exec(plain(text)) ?? [];
  if (prefix) {
    const binary = amount + prefix.toUpperCase();
    throw invalid(`${name} ${text} could count in 1,000s or in 1,024s. Write ${binary} for 1,024s, or all the digits.`);
  }
  const size = parseScaled(name, plain(text).replace(/(?<=^[\d._]+ ?)b(?:ytes?)?$|(?<=[kmg])ib?$/, ""), 1024, max);
  return inRange(size, min, max, `${name} is a size such as 512 or 64K`, text);
}

/** A count: `8`, `0x10`, or `115.2k` for 115,200. */
export function parseNumber(name: string, text: string, min: number, max: number): number {
  return inRange(parseScaled(name, plain(text), 1000, max), min, max, `${name} is a whole number`, text);
}

/** Milliseconds, from `500`, `500ms`, `2s`, `1m` or `forever`. */
export function parseDuration(name: string, text: string): number {
  if (plain(text) === "forever") return Infinity;
  const [, amount, unit] = /^(\d*\.?\d+) ?([a-z]*)$/.exec(plain(text)) ?? [];
  if (unit === "" && Number(amount) > 0 && (amount.includes(".") || Number(amount) < MIN_BARE_MILLISECONDS)) {
    throw invalid(`${name} ${amount} could be seconds or milliseconds. Write ${amount}s or ${amount}ms.`);
  }
  const duration = Math.round(Number(amount) * (MILLISECONDS.find(([name]) => name.test(unit))?.[1] ?? NaN));
  if (duration <= MAX_DURATION) return duration;
  throw invalid(`${name} is a time such as 500ms, 2s or forever, not ${quoted(text)}.`);
}

/** One of `choices`, or another tool's word for one. */
export function parseChoice<T extends string | number>(
  name: string,
  text: string,
  choices: readonly T[],
  synonyms: Readonly<Record<string, T>> = {},
): T {
  const word = plain(text);
  if (Object.hasOwn(synonyms, word)) return synonyms[word];
  const choice = choices.find((candidate) => String(candidate) === word);
  if (choice !== undefined) return choice;
  throw invalid(`${name} is one of ${choices.join(", ")}, not ${quoted(text)}.`);
}

function parseScaled(name: string, text: string, base: number, max: number): number {
  if (/^0x[\da-f]+$/.test(text)) return Number(text);
  if (/^0\d*[1-9]\d+$/.test(text) && parseInt(text, 16) <= max) throw eitherBase(name, text);
  if (/^[1-9]\d{0,2}[.,]\d{3}$/.test(text)) {
    throw invalid(`${name} ${text} could be thousands or a fraction. Write ${text.replace(/[.,]/, "")} for thousands.`);
  }
  const [, amount, multiple] = /^(\d[\d_]*(?:\.\d+)?) ?([kmg]?)$/.exec(text) ?? [];
  // To 15 digits, which hides the binary rounding of a fraction such as 115.2.
  return Number((Number(amount?.replaceAll("_", "")) * base ** MULTIPLES.indexOf(multiple)).toPrecision(15));
}

function inRange(value: number, min: number, max: number, kind: string, text: string): number {
  if (Number.isInteger(value) && value >= min && value <= max) return value;
  const range = max === Number.MAX_SAFE_INTEGER ? `at least ${min}` : `from ${min} to ${max}`;
  throw invalid(`${kind}, ${range}, not ${quoted(text)}.`);
}

function eitherBase(name: string, digits: string): Error {
  const decimal = `0x${Number(digits).toString(16)}`;
  return invalid(`${name} ${digits} could be hexadecimal or decimal. Write 0x${digits}, or ${decimal} for decimal.`);
}

/** A setup field that is too large for hexadecimal. Then the other fields are likely decimal too. */
function onlyDecimal(name: string, digits: string, fields: string[]): Error {
  const all = fields.map(plain).map((text, i) =>
    /^[1-9]\d*$/.test(text) ? `0x${hex(Number(text), SETUP_WIDTHS[i])}` : text
  );
  const advice = `Write 0x${Number(digits).toString(16)}. If all four are decimal, they are ${all.join(" ")}.`;
  return invalid(`${name} is hexadecimal, and ${digits} is too large for that. ${advice}`);
}

const SWITCH_WORDS = { 1: "on", true: "on", yes: "on", 0: "off", false: "off", no: "off" } as const;

/** `on` or `off`. */
export function parseSwitch(name: string, text: string): boolean {
  return parseChoice(name, text, ["on", "off"], SWITCH_WORDS) === "on";
}
