// Finds text in bytes that arrive in pieces. The bytes need not be valid UTF-8, and a piece may end anywhere.

/** A pattern is tried on this many bytes at first, so that a match near the start of a long backlog is cheap. */
const FIRST_WINDOW = 4096;
/** How much of the unmatched text a message shows. */
const SHOWN_BYTES = 200;

/**
 * Looks for a string, in time linear in the bytes and with no copy of them. This is Knuth, Morris and Pratt's method.
 */
export class TextSearch {
  readonly #wanted: Uint8Array;
  /** For each length of a partial match, the length of the longest shorter one that it ends with. */
  readonly #fallbacks: Uint32Array;
  #matched = 0;

  /** `text` must not be empty. */
  constructor(text: string) {
    const wanted = this.#wanted = new TextEncoder().encode(text);
    this.#fallbacks = new Uint32Array(wanted.length + 1);
    for (let at = 1; at < wanted.length; at++) this.#fallbacks[at + 1] = this.#extend(this.#fallbacks[at], wanted[at]);
  }

  /** Takes the next piece. Returns the offset in it at which the first match ends, and then starts afresh. */
  push(piece: Uint8Array): number | undefined {
    for (let at = 0; at < piece.length; at++) {
      this.#matched = this.#extend(this.#matched, piece[at]);
      if (this.#matched < this.#wanted.length) continue;
      this.#matched = 0;
      return at + 1;
    }
  }

  /** The length of the partial match once `byte` has followed one of length `matched`. */
  #extend(matched: number, byte: number): number {
    while (matched > 0 && this.#wanted[matched] !== byte) matched = this.#fallbacks[matched];
    return this.#wanted[matched] === byte ? matched + 1 : 0;
  }
}

/** Is given all the bytes so far, again whenever there are more. Returns the offset at which the first match ends. */
export type MatchFinder = (bytes: Uint8Array) => number | undefined;

export function matchFinder(wanted: string | RegExp): MatchFinder {
  return typeof wanted === "string" ? stringFinder(wanted) : patternFinder(wanted);
}

/** Each byte that is not UTF-8 becomes U+FFFD, and a byte order mark is kept. */
export function decodeText(bytes: Uint8Array): string {
  return DECODER.decode(bytes);
}

const newDecoder = (): InstanceType<typeof TextDecoder> => new TextDecoder("utf-8", { ignoreBOM: true });
const DECODER = newDecoder();

/**
 * A sentence for the message of a wait that has failed. It needs only the last few hundred of the `bytes` that came.
 */
export function describeLastText(bytes: Uint8Array): string {
  if (bytes.length === 0) return "Nothing came.";
  const cut = bytes.length > SHOWN_BYTES ? "..." : "";
  return `The last text that came: ${cut}${JSON.stringify(decodeText(bytes.subarray(-SHOWN_BYTES)))}.`;
}

function stringFinder(text: string): MatchFinder {
  const search = new TextSearch(text);
  let searched = 0;
  return (bytes) => {
    const start = searched;
    searched = bytes.length;
    const end = search.push(bytes.subarray(start));
    return end === undefined ? undefined : start + end;
  };
}

/** A regular expression cannot be resumed, so each try starts from the first character. */
function patternFinder(given: RegExp): MatchFinder {
  // A copy, so that the caller's `lastIndex` is neither obeyed nor changed.
  const pattern = new RegExp(given);
  const decoder = newDecoder();
  let [text, decoded] = ["", 0];
  return (bytes) => {
    while (true) {
      const piece = bytes.subarray(decoded, 2 * decoded + FIRST_WINDOW);
      text += decoder.decode(piece, { stream: true });
      decoded += piece.length;
      pattern.lastIndex = 0;
      const match = pattern.exec(text);
      const end = match ? match.index + match[0].length : Infinity;
      // A match that reaches the end of the window might go on behind it.
      if (end < text.length || decoded === bytes.length) return match ? byteOffset(bytes, text, end) : undefined;
    }
  };
}

/** The number of `bytes` that the first `length` code units of `text` were decoded from. */
function byteOffset(bytes: Uint8Array, text: string, length: number): number {
  // A pattern without the `u` flag can end between the two halves of a character.
  if ((text.codePointAt(length - 1) ?? 0) > 0xffff) length++;
  // Encoding the text again would not do, since U+FFFD stands for one to three bytes. So this bisects.
  let [low, high] = [length, Math.min(3 * length, bytes.length)];
  while (low < high) {
    const middle = Math.ceil((low + high) / 2);
    if (decodeText(bytes.subarray(0, middle)).length <= length) low = middle;
    else high = middle - 1;
  }
  return low;
}
