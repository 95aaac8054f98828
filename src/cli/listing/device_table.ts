import { usbId } from "../../support/text.ts";
import { className, classNames } from "../../usb/class_names.ts";
import type { ExportedDevice } from "../../wire/operations.ts";
import type { UsbIds } from "./usb_ids.ts";

/** A device as `--json` prints it. */
export type NamedDevice = ExportedDevice & { vendorName: string | null; productName: string | null };

export function named(device: ExportedDevice, ids: UsbIds): NamedDevice {
  const [vendorName = null, productName = null] = ids.device(device);
  return { ...device, vendorName, productName };
}

export function fullName({ vendorName, productName }: NamedDevice): string {
  return [vendorName, productName].filter(Boolean).join(" ");
}

/** With a heading, in the order of the bus ids. The last column is left out if no device has a name. */
export function deviceTable(devices: NamedDevice[]): string[][] {
  const rows = byBusId(devices).map((
    device,
  ) => [device.busId, usbId(device), device.speed, classes(device), fullName(device)]);
  const width = devices.some(fullName) ? undefined : -1;
  return [["BUS ID", "VID:PID", "SPEED", "CLASS", "NAME"], ...rows].map((row) => row.slice(0, width));
}

export function byBusId<T extends ExportedDevice>(devices: T[]): T[] {
  return devices.toSorted((a, b) => a.busId.localeCompare(b.busId, "en", { numeric: true }));
}

/** Linux lists no interfaces until some client has configured the device. */
function classes({ interfaces, deviceClass }: ExportedDevice): string {
  return classNames(interfaces).join(", ") || (deviceClass === 0 ? "-" : className(deviceClass));
}
