import type { ServeOptions, VirtualServer } from "../../../testing/mod.ts";

export interface Exhibit {
  readonly busId: string;
  readonly vendorId: number;
  readonly productId: number;
  readonly description: string;
}

/**
 * Starts the embedded server with four ready-made devices, or with `all` of them. It is loaded here, to spare a demo on
 * another server that time.
 */
export async function serveVirtualDevices(
  { all, ...options }: ServeOptions & { all?: boolean } = {},
): Promise<{ server: VirtualServer; devices: Exhibit[] }> {
  const testing = await import("../../../testing/mod.ts");
  const server = testing.serve([], options);
  await server.ready;
  const devices = ([
    [testing.sourceSinkDevice, "Source and sink: 0x81 always has data, and 0x02 takes the same pattern"],
    [testing.loopbackDevice, "Loopback: 0x81 echoes 0x02, within one attach"],
    [testing.serialDevice, "Serial port (CDC-ACM) that echoes"],
    [testing.hidDevice, "HID that echoes 8-byte reports from 0x02 on 0x81"],
    [testing.diskDevice, "Disk, blank at first, which keeps its data until the server stops"],
    [testing.ftdiDevice, "Serial adapter (FTDI) that echoes"],
    [testing.cp210xDevice, "Serial adapter (CP210x) that echoes"],
    [testing.ch34xDevice, "Serial adapter (CH340) that echoes"],
    [testing.pl2303Device, "Serial adapter (PL2303) that echoes"],
  ] as const).slice(0, all ? undefined : 4).map(([make, description]) => {
    const device = make();
    return { busId: server.plug(device), vendorId: device.vendorId, productId: device.productId, description };
  });
  return { server, devices };
}
