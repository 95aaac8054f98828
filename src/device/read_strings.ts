import type { Device } from "./device.ts";

/** Every string that the descriptors name and that can be read, by index. */
export function readStrings(device: Device, timeout?: number, signal?: AbortSignal): Promise<Map<number, string>> {
  const { descriptor, configurations } = device;
  const named = configurations.flatMap((configuration) => [
    configuration,
    ...configuration.associations,
    ...configuration.interfaces.flatMap(({ alternates }) => alternates),
  ]);
  const indexes = [descriptor.manufacturerIndex, descriptor.productIndex, descriptor.serialNumberIndex];
  return device.getStrings([...indexes, ...named.map(({ nameIndex }) => nameIndex)], { timeout, signal });
}
