import type { ConfigurationDescriptor, Device, DeviceDescriptor, ExportedDevice } from "../../mod.ts";

/** All that WebUSB shows of a device that is not open. */
export interface Profile {
  readonly descriptor: Partial<DeviceDescriptor> & Pick<ExportedDevice, keyof ExportedDevice & keyof DeviceDescriptor>;
  readonly configurations: readonly ConfigurationDescriptor[];
  /** By index. */
  readonly strings: ReadonlyMap<number, string>;
}

/** A device that leaves one string unanswered is not asked for the rest, each of which would take as long. */
export async function readProfile(device: Device, timeout: number | undefined): Promise<Profile> {
  const { descriptor, configurations } = device;
  const settings = configurations.flatMap(({ interfaces }) => interfaces).flatMap(({ alternates }) => alternates);
  const indexes = [descriptor.manufacturerIndex, descriptor.productIndex, descriptor.serialNumberIndex]
    .concat([...configurations, ...settings].map(({ nameIndex }) => nameIndex));
  const strings = new Map<number, string>();
  for (const index of new Set(indexes)) {
    const text = await device.getString(index, { timeout }).catch(() => null);
    if (text === null) break;
    if (text !== undefined) strings.set(index, text);
  }
  return { descriptor, configurations, strings };
}

/** For a device that left before anyone had looked at it. */
export function profileFromRecord(record: ExportedDevice): Profile {
  return { descriptor: record, configurations: [], strings: new Map() };
}

/** Linux gives a device a new number each time that it is plugged in. */
export function isSameDevice(a: ExportedDevice, b: ExportedDevice): boolean {
  return a.deviceNumber === b.deviceNumber && a.vendorId === b.vendorId && a.productId === b.productId;
}
