// Bytes as people type or paste them. A notation is read as its language means it, or is refused with both readings.
import { invalid, quoted } from "../../support/checks.ts";
import { hexBytes } from "../../support/text.ts";
import { dumpOffset } from "./dump_offset.ts";
import { isOnlyEscapes, unescaped } from "./escapes.ts";
import { tidied, withoutFileMarks } from "./values.ts";

/** The most bytes of a reading that a message shows. */
const SHOWN_BYTES = 16;

const PYTHON_BYTES = /^(?:(?:bytes|bytearray)\()?b(["'])(.*)\1\)?$/s;
const NODE_BUFFER = /^<buffer ([\da-f\s]+)>$/;
const COMMENT = /\/\*.*?\*\/|\/\/[^\n]*/gs;
/** What stands before an array in source code, or in what a runtime prints. It shows that bare numbers are decimal. */
const ARRAY_PREFIX = RegExp(
  "^(?:" + [
    String.raw`[a-z_][^={]*=\s*&?`,
    String.raw`(?:new )?(?:bytes|bytearray|uint8array|buffer)(?:\.from|\.of)?(?:\(\d+\) (?=\[))?`,
    String.raw`(?:\[\]byte|new byte\[\]|vec!|&)\s*`,
  ].join("|") + ")+(?=[[{(])",
);
const BRACKETS = /^(?:\(?\[(.*)\]\)?|\{(.*)\}|\((.*)\));?$/s;

/**
 * The bytes that `words` spell: hexadecimal, an array from source code, or a string of escapes. Only `""` is no bytes.
 * `name` is the operand or option, for messages.
 */
export function parseBytes(name: string, ...words: string[]): Uint8Array {
  // The spaces between a shell's words are no part of a string.
  const text = words.join(words.every(isOnlyEscapes) ? "" : " ");
  const python = PYTHON_BYTES.exec(withoutFileMarks(text).trim());
  if (python) return parsePythonBytes(name, python[2], python[1]);
  const tidy = tidied(text);
  if (/^(["']).*\1$/s.test(tidy)) return parseString(name, tidy.slice(1, -1));
  const code = tidy.toLowerCase().replace(COMMENT, " ").trim();
  if (code.includes("\\")) return parseString(name, tidy);

  const [prefix = ""] = ARRAY_PREFIX.exec(code) ?? [];
  const inBrackets = BRACKETS.exec(code.slice(prefix.length))?.slice(1).find((part) => part !== undefined);
  // Only source code has comments. Elsewhere, two slashes are a slip or part of a URL.
  const list = inBrackets ?? NODE_BUFFER.exec(code)?.[1] ?? (code.startsWith("0x") ? code : tidy.toLowerCase());
  const items = splitItems(name, list);
  if (items.length === 0 && text !== "") throw notBytes(name, text, ' For no bytes, give "".');
  if (prefix && inBrackets !== undefined) {
    // With one bare number, `bytes(16)` and `new Uint8Array(16)` give a length.
    if (/^\(\s*\w+\s*\);?$/.test(code.slice(prefix.length)) && !prefix.endsWith(".of")) throw notBytes(name, text);
    return parseNumbers(name, items);
  }
  return mayBeDecimal(items, list, inBrackets !== undefined) ? parseEitherBase(name, items) : parseHex(name, items);
}

function splitItems(name: string, list: string): string[] {
  const offset = dumpOffset(list);
  if (offset) {
    const advice = 'Leave out a dump\'s offsets and text. If it is data, write every byte apart, as in "00 10 de ad".';
    throw invalid(`${offset} in ${name} looks like the offset of a dump, and would be sent too. ${advice}`);
  }
  // A dash that parts no two bytes is a minus sign, or stands for standard input.
  const stray = /(?<=^|[\s,])-\w+|^-|-$/.exec(list)?.[0];
  if (stray) throw notBytes(name, stray, stray === "-" ? ' For standard input, give "-" alone.' : "");
  return list.split(/[\s,:-]+/).filter(Boolean);
}

/** Whether the list looks like source code, where a number with no prefix is decimal. */
function mayBeDecimal(items: string[], list: string, hasBrackets: boolean): boolean {
  if (!items.every((item) => /^(0x[\da-f]+|0b[01]+|0o[0-7]+|\d+)(u|_?u8)?$/.test(item))) return false;
  if (hasBrackets || items.some((item) => /^0b[01]{8}$/.test(item))) return true;
  const bare = items.filter((item) => !item.startsWith("0x"));
  if (bare.length < items.length) return bare.some((item) => /^([1-9]\d\d?|0b[01]+)$/.test(item));
  // Those who write hexadecimal give each byte two digits. `1,16,32` is how JavaScript prints an array.
  return list.includes(",") && items.every((item) => /^(0|[1-9]\d{0,2})$/.test(item)) &&
    items.some((item) => item.length !== 2);
}

function parseEitherBase(name: string, items: string[]): Uint8Array {
  const asHex = items.map(hexItem);
  const asCode = items.map(codeItem);
  if (asHex.includes(undefined)) return parseNumbers(name, items);
  if (asCode.includes(undefined)) {
    // `[0x1234]` and `[1000]` are arrays of wider numbers, whose byte order is not known.
    return items.some((item) => /^(0x\w{3,}|[1-9]\d{3,})$/.test(item))
      ? parseNumbers(name, items)
      : parseHex(name, items);
  }
  const [hex, code] = [parseHex(name, items), parseNumbers(name, items)];
  if (hexBytes(hex) === hexBytes(code)) return hex;
  throw twoReadings(name, hex, "its numbers are as in C or JSON", code);
}

function parseHex(name: string, items: string[]): Uint8Array {
  const digits = items.map((item) => {
    const digits = hexItem(item);
    if (digits) return digits;
    if (/^(0x)?[\da-f]+$/.test(item)) {
      throw invalid(`${quoted(item)} in ${name} has an odd number of digits. Write two for each byte.`);
    }
    if (/^(x[\da-f]{2})+$/.test(item)) throw notBytes(name, item, " Put single quotes around backslashes.");
    throw notBytes(name, item, /\w\.[a-z]+$|\w\/\w/.test(item) ? " For a file, give - < FILE." : "");
  });
  return Uint8Array.from(digits.join("").match(/../g) ?? [], (pair) => parseInt(pair, 16));
}

function parseNumbers(name: string, items: string[]): Uint8Array {
  return Uint8Array.from(items, (item) => {
    const byte = codeItem(item);
    if (byte !== undefined) return byte;
    throw invalid(`${quoted(item)} in ${name} is not one byte. Write each as 0 to 255, or as 0x00 to 0xff.`);
  });
}

/** The digits of an item that is whole bytes in hexadecimal. */
function hexItem(item: string): string | undefined {
  return /^(?:0x)?([\da-f]|(?:[\da-f]{2})+)$/.exec(item)?.[1].padStart(2, "0");
}

/** The value of a byte in source code. A leading zero means octal only in some languages, so `010` has none. */
function codeItem(item: string): number | undefined {
  const value = Number(/^(0x[\da-f]{1,2}|0b[01]+|0o[0-7]+|0?\d|[1-9]\d+)(?:u|_?u8)?$/.exec(item)?.[1]);
  return value <= 0xff ? value : undefined;
}

function parsePythonBytes(name: string, body: string, quote: string): Uint8Array {
  // A quote that is not escaped ends the literal, so this is several of them, or a slip.
  const isOneLiteral = !body.replace(/\\./gs, "").includes(quote);
  const bytes = isOneLiteral && /^[ -~]*$/.test(body) && unescaped(body);
  if (bytes) return bytes;
  throw invalid(`${name} is not one bytes literal of Python, such as b'AT\\r\\x00'.`);
}

/** Letters beside escapes may be text, more digits or a Windows path. Only Python's `b'…'` says which. */
function parseString(name: string, text: string): Uint8Array {
  const asText = unescaped(text);
  if (asText && isOnlyEscapes(text)) return asText;
  const items = text.toLowerCase().split(/[\s,:-]+|\\x/).filter(Boolean);
  if (asText && items.length > 0 && items.every(hexItem)) {
    throw twoReadings(name, parseHex(name, items), "it is text, as in Python", asText);
  }
  const forText = asText?.length ? ` For that text, write "${shown(asText)}".` : "";
  throw notBytes(name, text, `${forText} For a file, give - < FILE.`);
}

function twoReadings(name: string, asHex: Uint8Array, condition: string, other: Uint8Array): Error {
  const readings = `Write "${shown(asHex)}" if it is all hexadecimal, or "${shown(other)}" if ${condition}.`;
  return invalid(`${name} can be read in two ways. ${readings}`);
}

function shown(bytes: Uint8Array): string {
  return hexBytes(bytes.subarray(0, SHOWN_BYTES)) + (bytes.length > SHOWN_BYTES ? " …" : "");
}

function notBytes(name: string, what: string, advice = ""): Error {
  return invalid(`${name} is hexadecimal bytes, such as "de ad 01", and ${quoted(what)} is not.${advice}`);
}
