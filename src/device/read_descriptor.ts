import type { Completion } from "../support/completion.ts";
import { pause } from "../support/timers.ts";
import type { Setup } from "../usb/setup.ts";

/**
 * Milliseconds before each further try. Some devices fail a request now and then, and some fail every request for a
 * while after a reset. A stall is an answer, so its tries are not spaced.
 */
const RETRY_DELAYS = [20, 200];
/** Milliseconds beyond the device's own pace, after which a request that was sent with others counts as dropped. */
export const OVERDUE = 1000;

/** A control read that gives the device's own failures as completions, and throws for a cancel or a lost connection. */
export type ControlRead = (setup: Setup, length: number) => Promise<Completion>;

/** Whether this is a sound answer to a GET_DESCRIPTOR. */
export function isDescriptor({ status, data }: Completion, setup: Setup): boolean {
  return status === "ok" && data[1] === setup.value >> 8;
}

/** Gives the first sound answer, or else the longest. `first` is the answer to a try that has been made already. */
export async function readDescriptor(
  read: ControlRead,
  setup: Setup,
  length: number,
  first?: Completion,
): Promise<Completion> {
  let best = first ?? await read(setup, length);
  for (const delay of RETRY_DELAYS) {
    if (isDescriptor(best, setup)) break;
    if (best.status === "error") await pause(delay);
    const next = await read(setup, length);
    if (isDescriptor(next, setup) || next.data.length > best.data.length) best = next;
  }
  return best;
}

/** Starts the requests all at once, which takes one round trip, or else each after the one before. */
export async function runRequests(requests: (() => Promise<unknown>)[], together: boolean): Promise<void> {
  if (together) await Promise.all(requests.map((request) => request()));
  else for (const request of requests) await request();
}
