import { hasStatus } from "../support/errors.ts";
import type { Device } from "./device.ts";

/**
 * Every string that the descriptors name and that can be read, by index. A device that leaves one unanswered is not
 * asked for the rest, each of which would take as long.
 */
export async function readStrings(device: Device, timeout: number | undefined): Promise<Map<number, string>> {
  const { descriptor, configurations } = device;
  const named = configurations.flatMap((configuration) => [
    configuration,
    ...configuration.associations,
    ...configuration.interfaces.flatMap(({ alternates }) => alternates),
  ]);
  const indexes = [descriptor.manufacturerIndex, descriptor.productIndex, descriptor.serialNumberIndex];
  const strings = new Map<number, string>();
  try {
    for (const index of new Set([...indexes, ...named.map(({ nameIndex }) => nameIndex)])) {
      const text = await device.getString(index, { timeout });
      if (text !== undefined) strings.set(index, text);
    }
  } catch (error) {
    if (!hasStatus(error, "timeout")) throw error;
  }
  return strings;
}
