import { fileError } from "./file_error.ts";
import { runtime } from "./runtime.ts";

const NOT_UTF8 = "\ufffd";
/** Windows-1252's characters at 0x80 to 0x9f, where Latin-1 has controls. Runtimes' own decoders differ on them. */
const WINDOWS_1252 = "€\x81‚ƒ„…†‡ˆ‰Š‹Œ\x8dŽ\x8f\x90‘’“”•–—˜™š›œ\x9džŸ";

/** `name` is the option that gave `path`. */
export function readText(name: string, path: string): string {
  try {
    return decodeText(runtime.readFile(path));
  } catch (error) {
    throw fileError("read", name, path, error);
  }
}

/**
 * The text of a file that starts with ASCII, in UTF-8, UTF-16 of either byte order, or Latin-1, with or without a
 * byte-order mark. Every line ends in a bare line feed.
 */
export function decodeText(bytes: Uint8Array): string {
  return decode(bytes).replace(/\r+\n?/g, "\n")
    // Files that were joined with cat have a mark each.
    .replaceAll("\ufeff", "");
}

function decode(bytes: Uint8Array): string {
  const [first, second] = bytes;
  const isLittle = (first === 0xff && second === 0xfe) || (first > 0 && second === 0);
  const isBig = (first === 0xfe && second === 0xff) || first === 0;
  if (isLittle || isBig) return new TextDecoder("utf-16le").decode(isBig ? bytes.map((_, i) => bytes[i ^ 1]) : bytes);
  const text = new TextDecoder().decode(bytes);
  if (!text.includes(NOT_UTF8)) return text;
  // Line by line, since some editions of usb.ids are UTF-8 but for a few names.
  let end = -1;
  return text.split("\n").map((line) => {
    const start = end + 1;
    end = bytes.indexOf(0x0a, start);
    return line.includes(NOT_UTF8)
      ? Array.from(bytes.subarray(start, end < 0 ? undefined : end), windows1252).join("")
      : line;
  }).join("\n");
}

function windows1252(byte: number): string {
  return WINDOWS_1252[byte - 0x80] ?? String.fromCharCode(byte);
}
