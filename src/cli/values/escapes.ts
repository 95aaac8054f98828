// The backslash escapes on which C, Python and printf agree.

const ESCAPE = String.raw`\\(?:[xX][\da-fA-F]{1,2}|[0-3][0-7]{2}|[0-7]{1,2}(?![0-7])|[abtnvfr\\'"])`;
const LETTERS: Record<string, number> = { a: 7, b: 8, t: 9, n: 10, v: 11, f: 12, r: 13 };

export function isOnlyEscapes(text: string): boolean {
  return RegExp(`^(?:${ESCAPE})+$`).test(text);
}

/** The bytes of a string with escapes, its other text as UTF-8. Gives nothing if it has an escape that is not known. */
export function unescaped(text: string): Uint8Array | undefined {
  // Text and escapes alternate.
  const parts = text.split(RegExp(`(${ESCAPE})`));
  if (parts.some((part, i) => i % 2 === 0 && part.includes("\\"))) return undefined;
  return Uint8Array.from(
    parts.flatMap((part, i) => i % 2 ? byteOf(part.slice(1)) : [...new TextEncoder().encode(part)]),
  );
}

function byteOf(escape: string): number {
  if (/^x/i.test(escape)) return parseInt(escape.slice(1), 16);
  return /^\d/.test(escape) ? parseInt(escape, 8) : LETTERS[escape] ?? escape.charCodeAt(0);
}
