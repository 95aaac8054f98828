/** Each bucket is 1% wider than the one before. */
const GROWTH = Math.log(1.01);
const SMALLEST = 0.001;
const BUCKETS = 2400;

/** Percentiles of times in milliseconds, to within 1%, in fixed memory. */
export class Histogram {
  count = 0;
  max = 0;
  readonly #buckets = new Float64Array(BUCKETS);

  add(time: number): void {
    this.count++;
    this.max = Math.max(this.max, time);
    this.#buckets[Math.min(Math.ceil(Math.log(Math.max(time / SMALLEST, 1)) / GROWTH), BUCKETS - 1)]++;
  }

  percentile(percent: number): number {
    let below = 0;
    const bucket = this.#buckets.findIndex((count) => (below += count) >= this.count * percent / 100);
    return Math.min(SMALLEST * Math.exp(bucket * GROWTH), this.max);
  }
}
