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

/** Loopback ports on which nothing listens. */
export function freePorts(count: number): number[] {
  const listeners = Array.from({ length: count }, () => Deno.listen({ hostname: "127.0.0.1", port: 0 }));
  const ports = listeners.map(({ addr }) => addr.port);
  for (const listener of listeners) listener.close();
  return ports;
}
