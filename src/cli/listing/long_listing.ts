// What `list --long` adds. A server's list does not hold it, so each device is attached to read it.
import { attach } from "../../attach/attach.ts";
import type { Device } from "../../device/device.ts";
import { findSerialPorts } from "../../drivers/serial/find_ports.ts";
import { UsbipError } from "../../support/errors.ts";
import { usbId } from "../../support/text.ts";
import type { ServerAddress } from "../../transport/server.ts";
import { defaultAlternate } from "../../usb/descriptors.ts";
import { HID_CLASS } from "../../usb/hid.ts";
import type { Call } from "../command.ts";
import { forCommandLine } from "../io/error_wording.ts";
import { note } from "../io/output.ts";
import { attachOptionsOf, timeoutOf } from "../target/connect.ts";
import { byBusId, fullName, type NamedDevice } from "./device_table.ts";

const MASS_STORAGE_CLASS = 8;
/** Short, so that a device that does not answer for its strings holds the list up only a little. */
const STRING_TIMEOUT = 3000;

/** A device as `list --long --json` prints it. A string that it lacks, or does not give, is `null`. */
export interface DetailedDevice extends NamedDevice {
  readonly manufacturer: string | null;
  readonly product: string | null;
  readonly serialNumber: string | null;
  /** Each is also the name of the command that drives it. `null` if the device could not be read. */
  readonly kinds: ("serial" | "hid" | "disk")[] | null;
}

/** Reads one device at a time, since a small server may serve only one connection. A failure costs only its own row. */
export async function readDetails(
  call: Call,
  server: ServerAddress,
  devices: NamedDevice[],
): Promise<DetailedDevice[]> {
  const limits = { signal: call.signal, timeout: timeoutOf(call) };
  const detailed: DetailedDevice[] = [];
  for (const listed of devices) {
    let entry: DetailedDevice = { ...listed, manufacturer: null, product: null, serialNumber: null, kinds: null };
    try {
      await using device = await attach(server, listed.busId, {
        ...limits,
        ...attachOptionsOf(call),
        configuration: false,
      });
      entry = { ...entry, kinds: kindsOf(device) };
      const { manufacturerIndex, productIndex, serialNumberIndex } = device.descriptor;
      const indexes = [manufacturerIndex, productIndex, serialNumberIndex];
      const strings = await device.getStrings(indexes, { ...limits, timeout: limits.timeout ?? STRING_TIMEOUT });
      const [manufacturer, product, serialNumber] = indexes.map((index) => strings.get(index) ?? null);
      entry = { ...entry, manufacturer, product, serialNumber };
    } catch (error) {
      if (call.signal.aborted || !(error instanceof UsbipError)) throw error;
      note(`${listed.busId} could not be read. ${forCommandLine(error)}`);
    }
    detailed.push(entry);
  }
  return detailed;
}

/** With a heading. A device with no name of its own is given the one in `usb.ids`. */
export function longTable(devices: DetailedDevice[]): string[][] {
  const rows = byBusId(devices).map((device) => [
    device.busId,
    usbId(device),
    device.speed,
    device.kinds ? device.kinds.join(", ").replace("hid", "HID") || "-" : "?",
    device.serialNumber || "-",
    [device.manufacturer, device.product].filter(Boolean).join(" ") || fullName(device),
  ]);
  return [["BUS ID", "VID:PID", "SPEED", "KIND", "SERIAL NUMBER", "NAME"], ...rows];
}

function kindsOf({ descriptor, configurations }: Device): DetailedDevice["kinds"] {
  const settings = configurations.flatMap(({ interfaces }) => interfaces.map(defaultAlternate));
  const hasClass = (code: number): boolean => settings.some(({ interfaceClass }) => interfaceClass === code);
  const has = {
    serial: configurations.some((configuration) => findSerialPorts({ descriptor, configuration }).length > 0),
    hid: hasClass(HID_CLASS),
    disk: hasClass(MASS_STORAGE_CLASS),
  };
  return (["serial", "hid", "disk"] as const).filter((kind) => has[kind]);
}
