import { attach } from "../../../mod.ts";
import { openSerial, type SerialOptions } from "../../../src/drivers/serial/mod.ts";
import {
  ch34xDevice,
  type ControlRequest,
  cp210xDevice,
  Fifo,
  ftdiDevice,
  pl2303Device,
  serve,
  Stall,
  type VirtualDevice,
  type VirtualInterface,
} from "../../../src/testing/mod.ts";

export const BAUD = { baudRate: 9600 };

const each = (make, chips: string[]) => chips.map((chip) => [chip, (options = {}) => make({ chip, ...options })]);

/** Makes each virtual chip, by name. */
export const CHIPS = Object.fromEntries([
  ...each(ftdiDevice, ["FT232B", "FT232R", "FT232H", "FT2232C", "FT2232H", "FT4232H", "FT-X"]),
  ...each(cp210xDevice, ["CP2102", "CP2102N", "CP2104", "CP2105", "CP2108"]),
  ["CH340", ch34xDevice],
  ...each(pl2303Device, ["PL2303HX", "PL2303HXD", "PL2303TA", "PL2303GC", "PL2303GT"]),
]);

/** One chip for each protocol. */
export const FAMILIES = ["FT232R", "CP2102", "CH340", "PL2303HX", "PL2303GC"];

export async function attached(virtual: VirtualDevice) {
  const server = serve([virtual]);
  const device = await attach(server.address, "1-1");
  return { virtual, server, device, [Symbol.asyncDispose]: () => device.close().then(() => server.close()) };
}

export async function opened(virtual: VirtualDevice, options: Partial<SerialOptions> = {}) {
  const fixture = await attached(virtual);
  const leave = fixture[Symbol.asyncDispose];
  const port = await openSerial(fixture.device, { ...BAUD, ...options }).catch(async (error) => {
    await leave();
    throw error;
  });
  return {
    ...fixture,
    port,
    line: virtual.lines?.[options.port ?? 0],
    [Symbol.asyncDispose]: () => port.close().finally(leave),
  };
}

/** Lets `handler` see each control request first. It calls `pass` to hand one on. */
export function intercepting<T extends VirtualDevice>(
  virtual: T,
  handler: (request: ControlRequest, pass) => unknown,
): T {
  return { ...virtual, control: (request, signal) => handler(request, () => virtual.control!(request, signal)) };
}

/** Stalls each control request for which `condition` holds, and hands the others on. */
export function stallingWhen<T extends VirtualDevice>(virtual: T, condition: (request: ControlRequest) => boolean): T {
  return intercepting(virtual, (request, pass) => condition(request) ? Promise.reject(new Stall()) : pass());
}

/** Port `n` has endpoints `n` and `n + 8`, and notes what is written to it. */
export function acm(n: number, extra: Uint8Array[] = []) {
  const written: Uint8Array[] = [];
  const notifications = new Fifo();
  const control: VirtualInterface = {
    interfaceClass: 2,
    interfaceSubclass: 2,
    extra,
    endpoints: [{
      address: 0x88 + n,
      type: "interrupt",
      maxPacketSize: 8,
      read: (size, signal) => notifications.take(size, signal),
    }],
  };
  const data: VirtualInterface = {
    interfaceClass: 0x0a,
    endpoints: [{ address: 0x80 + n, type: "bulk" }, {
      address: n,
      type: "bulk",
      write: (chunk) => written.push(chunk),
    }],
  };
  return { control, data, written, notifications };
}

export function composite(interfaces: VirtualInterface[]) {
  const requests: number[][] = [];
  const control: VirtualDevice["control"] = ({ request, value, index, data }) =>
    void requests.push([request, value, index, ...data]);
  return { vendorId: 1, productId: 2, interfaces, control, requests };
}

export const union = (control: number, data: number) => Uint8Array.of(5, 0x24, 6, control, data);
