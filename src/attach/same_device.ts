import type { ExportedDevice } from "../wire/operations.ts";
import { matchesIds, swapped } from "./selector.ts";

/** Whether two records are of one stay of one device. Linux gives a device a new number each time it is plugged in. */
export function isSameDevice(a: ExportedDevice, b: ExportedDevice): boolean {
  return a.busId === b.busId && a.deviceNumber === b.deviceNumber && (matchesIds(a, b) || matchesIds(a, swapped(b)));
}
