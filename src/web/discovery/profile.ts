import type { ConfigurationDescriptor, Device, DeviceDescriptor, ExportedDevice } from "../../../mod.ts";
import { isSameDevice } from "../../attach/same_device.ts";
import { readStrings } from "../../device/read_strings.ts";

/** What a look at a device has shown. */
export interface Profile {
  /** The import's record, which on some servers differs from the list's. */
  readonly info: ExportedDevice;
  readonly descriptor: DeviceDescriptor;
  readonly configurations: readonly ConfigurationDescriptor[];
  /** By index. */
  readonly strings: ReadonlyMap<number, string>;
}

export async function readProfile(device: Device, timeout: number | undefined): Promise<Profile> {
  const { info, descriptor, configurations } = device;
  return { info, descriptor, configurations, strings: await readStrings(device, timeout) };
}

/** For a device that left before anyone had looked at it. */
export function profileFromRecord(record: ExportedDevice): Profile {
  const unknown = { usbVersion: 0, maxPacketSize0: 0, manufacturerIndex: 0, productIndex: 0, serialNumberIndex: 0 };
  return { info: record, descriptor: { ...record, ...unknown }, configurations: [], strings: new Map() };
}

export function serialNumberOf({ descriptor, strings }: Profile): string | undefined {
  return strings.get(descriptor.serialNumberIndex);
}

/** Whether `device` fits `profile` in all but its strings. New firmware may keep the ids and change the rest. */
export function fitsProfile(device: Device, profile: Profile): boolean {
  const descriptors = (of: Device | Profile): string => JSON.stringify([of.descriptor, of.configurations]);
  return isSameDevice(device.info, profile.info) && descriptors(device) === descriptors(profile);
}
