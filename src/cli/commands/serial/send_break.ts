import { pause } from "../../../support/timers.ts";
import type { Link } from "../../../reconnect/link.ts";

/** Holds the line in the break state for `time`. */
export async function sendBreak(link: Link, time: number, signal: AbortSignal): Promise<void> {
  await link.change({ break: true });
  await pause(time, signal);
  await link.change({ break: false });
}
