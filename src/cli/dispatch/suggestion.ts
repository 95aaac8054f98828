/** The word that `typed` is most likely a slip for, if any. */
export function suggestion(typed: string, words: readonly string[]): string | undefined {
  if (typed.length < 2) return undefined;
  const withPart = words.find((word) => word.split("-").includes(typed));
  if (withPart) return withPart;
  const [nearest] = words.toSorted((a, b) => distance(typed, a) - distance(typed, b));
  if (distance(typed, nearest) <= (typed.length > 4 ? 2 : 1) || sorted(typed) === sorted(nearest)) return nearest;
  return words.find((word) => word.startsWith(typed) || (word.length > 3 && typed.startsWith(word)));
}

/** Equal for words whose letters are only swapped. */
function sorted(word: string): string {
  return [...word].sort().join("");
}

/** The fewest insertions, deletions and replacements that turn `a` into `b`. */
function distance(a: string, b: string): number {
  let above = Array.from({ length: b.length + 1 }, (_, j) => j);
  for (let i = 0; i < a.length; i++) {
    const row = [i + 1];
    for (let j = 0; j < b.length; j++) {
      row.push(Math.min(row[j] + 1, above[j + 1] + 1, above[j] + Number(a[i] !== b[j])));
    }
    above = row;
  }
  return above[b.length];
}
