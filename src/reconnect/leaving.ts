import type { Device } from "../device/device.ts";
import { hasCode, hasStatus } from "../support/errors.ts";
import { resolvesWithin } from "../support/timers.ts";

/** Linux fails the transfers of a device that has left, and closes its connection up to this much later. */
export const LEAVING_TIME = 2000;

/** Whether `error` came of the device's leaving, or of the end of its connection. */
export async function isDueToLeaving(error: unknown, device: Device): Promise<boolean> {
  return (hasStatus(error, "error", "disconnected") || hasCode(error, "closed")) && await leavesSoon(device);
}

/** Whether the device's connection has ended, or does so within {@linkcode LEAVING_TIME}. */
export function leavesSoon(device: Device): Promise<boolean> {
  return resolvesWithin(device.closed, LEAVING_TIME);
}
