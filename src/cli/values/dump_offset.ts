const ROW_SIZE = 16;

interface Row {
  /** The first word, if it is a number. */
  readonly head: string;
  readonly gap: string;
  /** The words of hexadecimal digits after it. */
  readonly groups: string[];
}

/**
 * The offset that starts a line of `text`, if it was pasted from xxd, hexdump, od, Wireshark or a debugger. An offset
 * is hexadecimal too, and would be sent with the data. `text` is in lower case.
 */
export function dumpOffset(text: string): string | undefined {
  const rows = text.split(/[\r\n]+/).flatMap((line) => parseRow(line.trim()) ?? []);
  return rows.find((row, i) => startsWithOffset(row) || countsOn(row, rows[i + 1]))?.head;
}

function parseRow(line: string): Row | undefined {
  const [, head, gap, rest] = /^((?:0x)?[\da-f]+)((?: <[^>]*>)?\s*[:|]\s*|\s+-\s+|\s+)(\S.*)$/.exec(line) ?? [];
  if (!head) return undefined;
  const words = rest.split(/\s+/);
  const end = words.findIndex((word) => !/^(0x)?[\da-f]+$/.test(word));
  return { head, gap, groups: words.slice(0, end < 0 ? undefined : end).map(digitsOf) };
}

function startsWithOffset({ head, gap, groups }: Row): boolean {
  const digits = digitsOf(head);
  if (groups.length === 0) return false;
  const isLikeTheRest = groups[0].length === digits.length || digits.length <= 2;
  const isRound = digits.startsWith("0") && digits.endsWith("0");
  // In "de:ad 01" and "de: ad", colons part the bytes.
  if (gap === ":") return isRound && digits.length > 2 && groups.length > 1;
  if (/[:|]/.test(gap)) return digits.length > 2 || groups.join("").length > 2;
  if (gap !== " ") {
    return (!isLikeTheRest && (digits.length > 4 || digits.endsWith("0"))) || (isRound && digits.length > 4);
  }
  // With no quotes around it, the shell has made every gap one space.
  if (isLikeTheRest) return false;
  const isOneRow = groups.length > 1 && groups.join("").length === 2 * ROW_SIZE && digits.endsWith("0");
  return isOneRow || /^0{4,}$|^00\w{3,}0$/.test(digits);
}

/** Whether the next row's first number is this row's, plus its bytes. */
function countsOn({ head, groups }: Row, next: Row | undefined): boolean {
  const size = groups.join("").length / 2;
  return next !== undefined && size >= ROW_SIZE / 2 && groups[0].length !== digitsOf(head).length &&
    parseInt(next.head, 16) === parseInt(head, 16) + size;
}

function digitsOf(word: string): string {
  return word.replace("0x", "");
}
