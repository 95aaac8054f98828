import type { ExportedDevice } from "../wire/operations.ts";

/** Whether two records are of one stay of one device. Linux gives a device a new number each time it is plugged in. */
export function isSameDevice(a: ExportedDevice, b: ExportedDevice): boolean {
  return (["busId", "deviceNumber", "vendorId", "productId"] as const).every((field) => a[field] === b[field]);
}
