import type { ConfigurationDescriptor, Device, DeviceDescriptor, ExportedDevice } from "../../../mod.ts";
import { readStrings } from "../../device/read_strings.ts";

/** All that WebUSB shows of a device that is not open. */
export interface Profile {
  readonly descriptor: Partial<DeviceDescriptor> & Pick<ExportedDevice, keyof ExportedDevice & keyof DeviceDescriptor>;
  readonly configurations: readonly ConfigurationDescriptor[];
  /** By index. */
  readonly strings: ReadonlyMap<number, string>;
}

export async function readProfile(device: Device, timeout: number | undefined): Promise<Profile> {
  const { descriptor, configurations } = device;
  return { descriptor, configurations, strings: await readStrings(device, timeout) };
}

/** For a device that left before anyone had looked at it. */
export function profileFromRecord(record: ExportedDevice): Profile {
  return { descriptor: record, configurations: [], strings: new Map() };
}
