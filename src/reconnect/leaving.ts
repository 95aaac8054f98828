import type { Device } from "../device/device.ts";
import { hasCode, hasStatus } from "../support/errors.ts";
import { startTimer } from "../support/timers.ts";

/** Linux fails the transfers of a device that has left, and closes its connection up to this much later. */
export const LEAVING_TIME = 2000;

/** Whether `error` came of the device's leaving, or of the end of its connection. */
export async function isDueToLeaving(error: unknown, device: Device): Promise<boolean> {
  if (!hasStatus(error, "error", "disconnected") && !hasCode(error, "closed")) return false;
  const { promise, resolve } = Promise.withResolvers<boolean>();
  const timer = startTimer(LEAVING_TIME, () => resolve(false));
  device.closed.then(() => resolve(true));
  return await promise.finally(() => clearTimeout(timer));
}
