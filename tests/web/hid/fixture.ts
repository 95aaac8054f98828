import { hidDevice, serve, type VirtualDevice } from "../../../src/testing/mod.ts";
import { createHID, type HIDDevice, type HIDOptions } from "../../../src/web/hid/mod.ts";
import { bytesOf } from "../support.ts";

/** A vendor's collection with reports of `size` bytes in all three directions, for each id. */
export function reportDescriptor(usage: number, size: number, ids = [0]): Uint8Array {
  const reports = ids.flatMap((
    id,
  ) => [...id ? [0x85, id] : [], ...[0x81, 0x91, 0xb1].flatMap((tag) => [9, 1, tag, 2])]);
  return Uint8Array.of(
    0x06,
    0xa0,
    0xff,
    9,
    usage,
    0xa1,
    1,
    0x15,
    0,
    0x26,
    0xff,
    0,
    0x75,
    8,
    0x95,
    size,
    ...reports,
    0xc0,
  );
}

export const numbered = () => hidDevice({ reportDescriptor: reportDescriptor(2, 3, [1, 2]) });

/** One device with the interface of each part, in order. */
export function composite(...parts: VirtualDevice[]): VirtualDevice {
  return {
    ...parts[0],
    interfaces: parts.map(({ interfaces: [setting] }, i) => ({
      ...setting,
      endpoints: setting.endpoints.map((endpoint) => ({ ...endpoint, address: endpoint.address + 2 * i })),
    })),
    control: (request, signal) => parts[request.index].control!({ ...request, index: 0 }, signal),
    reset: () => parts.forEach((part) => part.reset?.()),
  };
}

export async function found(virtual: VirtualDevice = hidDevice(), options?: HIDOptions) {
  const server = serve([virtual]);
  const hid = createHID(server.address, options);
  const devices = await hid.getDevices();
  return {
    server,
    hid,
    devices,
    device: devices[0],
    [Symbol.asyncDispose]: () => hid.close().then(() => server.close()),
  };
}

/** The id and the bytes of the next input report. */
export function nextReport(device: HIDDevice): Promise<number[]> {
  return new Promise((resolve) =>
    device.addEventListener("inputreport", ({ reportId, data }) => resolve([reportId, ...bytesOf(data)]), {
      once: true,
    })
  );
}
