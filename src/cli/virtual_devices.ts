import type { ServeOptions, VirtualServer } from "../testing/mod.ts";

export interface Exhibit {
  readonly busId: string;
  readonly vendorId: number;
  readonly productId: number;
  readonly description: string;
}

/** Starts the embedded server with every ready-made device. It is loaded here, to spare the other commands that time. */
export async function serveVirtualDevices(
  options?: ServeOptions,
): Promise<{ server: VirtualServer; devices: Exhibit[] }> {
  const { hidDevice, loopbackDevice, serialDevice, serve, sourceSinkDevice } = await import("../testing/mod.ts");
  const server = serve([], options);
  await server.ready;
  const devices = ([
    [sourceSinkDevice(), "Source and sink: 0x81 always has data, and 0x02 takes the same pattern"],
    [loopbackDevice(), "Loopback: 0x81 echoes 0x02, within one attach"],
    [serialDevice(), "Serial port (CDC-ACM) that echoes"],
    [hidDevice(), "HID that echoes 8-byte reports from 0x02 on 0x81"],
  ] as const).map(([device, description]) => {
    return { busId: server.plug(device), vendorId: device.vendorId, productId: device.productId, description };
  });
  return { server, devices };
}
