import { pause } from "../../../support/timers.ts";
import type { ReconnectingPort } from "../../../reconnect/reconnecting_port.ts";

/** Holds the line in the break state for `time`. */
export async function sendBreak(port: ReconnectingPort, time: number, signal: AbortSignal): Promise<void> {
  await port.change({ break: true });
  await pause(time, signal);
  await port.change({ break: false });
}
