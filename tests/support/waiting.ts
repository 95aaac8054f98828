import { setImmediate, setTimeout } from "node:timers/promises";

/** For a state that has no event, such as another process's. The deadline only keeps a failing test from hanging. */
export async function until(condition: () => unknown, what: string, deadline = 60_000): Promise<void> {
  for (const start = performance.now(); !await condition(); await setTimeout(10)) {
    if (performance.now() - start > deadline) throw new Error(`Gave up waiting for ${what}.`);
  }
}

/** Whether `promise` is still unsettled once everything that is ready to run has run. */
export async function isPending(promise: Promise<unknown>): Promise<boolean> {
  let pending = true;
  promise.then(() => pending = false, () => pending = false);
  for (let turn = 0; turn < 3; turn++) await setImmediate();
  return pending;
}

/**
 * Loopback ports on which nothing listens. They are below those that the system hands out, so that a test which runs
 * alongside is not given one meanwhile. Use one for a server that is to be absent, or to come back.
 */
export function freePorts(count: number): number[] {
  const ports = new Set<number>();
  while (ports.size < count) {
    const port = 14_000 + Math.floor(Math.random() * 18_000);
    try {
      // Under Node and Bun, nothing can listen at once, so the port is taken on trust.
      Deno.listen?.({ hostname: "127.0.0.1", port }).close();
      ports.add(port);
    } catch (error) {
      if (!(error instanceof Deno.errors.AddrInUse)) throw error;
    }
  }
  return [...ports];
}
