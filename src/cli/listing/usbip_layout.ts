// The output of `usbip list -r`, for scripts that parse it.
import { hex, usbId } from "../../support/text.ts";
import type { ExportedDevice } from "../../wire/operations.ts";
import type { UsbIds } from "./usb_ids.ts";

const MARGIN = 11;
const MAX_DESCRIPTION_SIZE = 99;

export function usbipLayout(host: string, devices: ExportedDevice[], ids: UsbIds): string[] {
  const title = "Exportable USB devices";
  return [title, "=".repeat(title.length), ` - ${host}`, ...devices.flatMap((device) => [...entry(device, ids), ""])];
}

function entry(device: ExportedDevice, ids: UsbIds): string[] {
  const [vendor = "unknown vendor", product = "unknown product"] = ids.device(device);
  const details = [
    device.path,
    classText(ids, device.deviceClass, device.deviceSubclass, device.deviceProtocol),
    ...device.interfaces.map(({ interfaceClass, interfaceSubclass, interfaceProtocol }, i) =>
      `${String(i).padStart(2)} - ${classText(ids, interfaceClass, interfaceSubclass, interfaceProtocol)}`
    ),
  ];
  return [
    `${device.busId.padStart(MARGIN)}: ${cut(`${vendor} : ${product} (${usbId(device)})`)}`,
    ...details.map((detail) => `${" ".repeat(MARGIN)}: ${detail}`),
  ];
}

function classText(ids: UsbIds, ...codes: [number, number, number]): string {
  const [name = "unknown class", subclass = "unknown subclass", protocol = "unknown protocol"] = ids.classes(...codes);
  const names = codes.some(Boolean) ? `${name} / ${subclass} / ${protocol}` : "(Defined at Interface level)";
  return cut(`${names} (${codes.map((code) => hex(code, 2)).join("/")})`);
}

function cut(text: string): string {
  return text.slice(0, new TextEncoder().encodeInto(text, new Uint8Array(MAX_DESCRIPTION_SIZE)).read);
}
