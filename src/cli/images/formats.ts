// Tells what a file is from its first bytes, and what its name promises.
import { hexString } from "../io/format.ts";

/** Enough for every signature here. That of a tar archive is the furthest in. */
export const SIGNATURE_SIZE = 512;

/** How each kind of archive begins, in hexadecimal, and how its name ends. */
const ARCHIVES = {
  "gzip": { start: /^1f8b08/, name: /\.gz$/i },
  "xz": { start: /^fd377a585a00/, name: /\.xz$/i },
  "zstd": { start: /^(28b52ffd|5.2a4d18)/, name: /\.zstd?$/i },
  "zip": { start: /^504b(0304|0506)/, name: /\.zip$/i },
  "bzip2": { start: /^425a683.314159/, name: /\.bz2$/i },
  "7-Zip": { start: /^377abcaf271c/, name: /\.7z$/i },
  "RAR": { start: /^526172211a07/, name: /\.rar$/i },
  "LZ4": { start: /^04224d18/, name: /\.lz4$/i },
};

export type Archive = keyof typeof ARCHIVES;

const NAMES = Object.keys(ARCHIVES) as Archive[];

export function archiveByContent(start: Uint8Array): Archive | undefined {
  return NAMES.find((name) => ARCHIVES[name].start.test(hexString(start.subarray(0, 8))));
}

export function archiveByName(path: string): Archive | undefined {
  return NAMES.find((name) => ARCHIVES[name].name.test(path));
}

/** What a download gives when the link led to a page about the image, or to an error. */
export function isWebPage(start: Uint8Array): boolean {
  return /^\s*<(!doctype html|html|head|body|\?xml|!--)/i.test(new TextDecoder().decode(start));
}

export function isTar(start: Uint8Array): boolean {
  return new TextDecoder().decode(start.subarray(257, 262)) === "ustar";
}
