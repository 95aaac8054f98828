// What `Deno` is to a file that support/port_files.ts has ported: as much as the portable tests use.
import process from "node:process";

export const args = process.argv.slice(2);
export const env = { get: (name: string) => process.env[name] };
export const tests: { name: string; body(): unknown }[] = [];

/** What the `node:` modules of the oldest Deno lack. Only tests use these. */
const LACKING = globalThis.Deno?.version.deno.startsWith("2.1.") ? ["getEventListeners", "resetAndDestroy"] : [];

/** Leaves out the examples, which are not in the package. */
export function test(name: string, body: () => unknown): void {
  const isExample = name.includes(": the example ");
  if (!isExample && !LACKING.some((word) => String(body).includes(word))) tests.push({ name, body });
}
