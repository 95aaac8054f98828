import { Buffer, isUtf8 } from "node:buffer";
import { fileError } from "./file_error.ts";
import { runtime } from "./runtime.ts";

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
  return decode(Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length)).replace(/\r+\n?/g, "\n")
    // Files that were joined with cat have a mark each.
    .replaceAll("\ufeff", "");
}

function decode(bytes: Buffer): string {
  const [first, second] = bytes;
  const whole = bytes.subarray(0, bytes.length & ~1);
  if ((first === 0xff && second === 0xfe) || (first > 0 && second === 0)) return whole.toString("utf16le");
  if ((first === 0xfe && second === 0xff) || first === 0) return Buffer.from(whole).swap16().toString("utf16le");
  if (isUtf8(bytes)) return bytes.toString();
  // Line by line, since some editions of usb.ids are UTF-8 but for a few names.
  return bytes.toString("latin1").replace(/^[^\n\r\x80-\xff]*[\x80-\xff].*/gm, (line) => {
    const raw = Buffer.from(line, "latin1");
    return isUtf8(raw) ? raw.toString() : line.replace(/[\x80-\x9f]/g, (c) => WINDOWS_1252[c.charCodeAt(0) - 0x80]);
  });
}
