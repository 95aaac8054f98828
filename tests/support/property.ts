/** The same cases on every run. PROPERTY_RUNS multiplies them and draws a new seed; PROPERTY_SEED replays one. */
export function runs(count: number) {
  const [factor, seed] = ["PROPERTY_RUNS", "PROPERTY_SEED"].map((name) => Number(Deno.env.get(name)));
  return { numRuns: count * (factor || 1), seed: seed || (factor ? Date.now() : 3240) };
}
