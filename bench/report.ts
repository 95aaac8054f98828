// Samples, and Markdown tables of them.

/** Runs the contestants in turn, so that a slow spell of the machine falls on all. Gives each one's samples. */
export async function inTurn(rounds: number, contestants: (() => Promise<number>)[]): Promise<number[][]> {
  const samples = contestants.map((): number[] => []);
  for (let round = 0; round < rounds; round++) {
    for (const [i, run] of contestants.entries()) samples[i].push(await run());
  }
  return samples;
}

export function median(samples: number[]): number {
  const sorted = samples.toSorted((a, b) => a - b);
  return (sorted[sorted.length >> 1] + sorted[sorted.length - 1 >> 1]) / 2;
}

export function figure(value: number): string {
  return value.toLocaleString("en", { maximumSignificantDigits: 3 });
}

/** The median, and half the range as a share of it. */
export function summary(samples: number[]): string {
  const spread = (Math.max(...samples) - Math.min(...samples)) / 2 / median(samples);
  return `${figure(median(samples))} ±${Math.round(spread * 100)}%`;
}

export function ratio(samples: number[], yardstick: number[]): string {
  return (median(samples) / median(yardstick)).toFixed(2);
}

export function heading(...columns: string[]): void {
  console.log();
  row(...columns);
  row(...columns.map(() => "---"));
}

export function row(...cells: (string | number)[]): void {
  console.log(`| ${cells.join(" | ")} |`);
}
