// One exchange through each driver and web API. It imports nothing else, so that it runs in a browser too.
import { attach } from "../../mod.ts";
import { openDisk } from "../../src/drivers/disk/mod.ts";
import { openHid } from "../../src/drivers/hid/mod.ts";
import { openSerial } from "../../src/drivers/serial/mod.ts";
import { createHID } from "../../src/web/hid/mod.ts";
import { createBinding } from "../../src/serialport/mod.ts";
import { createSerial } from "../../src/web/serial/mod.ts";
import { createUSB } from "../../src/web/usb/mod.ts";

const filled = (length: number, byte: number) => new Uint8Array(length).fill(byte);

/** Each sends `byte`, and gives what comes back. */
const EXCHANGES: Record<string, (server: string, byte: number) => Promise<number>> = {
  async "./serial"(server, byte) {
    await using device = await attach(server, "1-2");
    await using port = await openSerial(device, { baudRate: 115200 });
    await port.writable.getWriter().write(filled(1, byte));
    return (await port.readable.getReader().read()).value![0];
  },
  async "./hid"(server, byte) {
    await using device = await attach(server, "1-3");
    await using hid = await openHid(device);
    await hid.sendReport(0, filled(8, byte));
    return (await hid.readable.getReader().read()).value!.data[0];
  },
  async "./disk"(server, byte) {
    await using device = await attach(server, "1-4");
    await using disk = await openDisk(device);
    await disk.write(1, filled(1024 * disk.blockSize, byte));
    return (await disk.read(1, 1024)).at(-1)!;
  },
  async "./webusb"(server, byte) {
    await using usb = createUSB(server);
    const device = await usb.requestDevice({ filters: [{ vendorId: 0x1209, productId: 2 }] });
    await device.open();
    await device.claimInterface(0);
    await device.transferOut(2, filled(1, byte));
    return (await device.transferIn(1, 512)).data!.getUint8(0);
  },
  async "./serialport"(server, byte) {
    const port = await createBinding(server).open({ path: "1209:0003", baudRate: 115200 });
    await port.write(filled(1, byte));
    const { buffer } = await port.read(new Uint8Array(1), 0, 1);
    await port.close();
    return buffer[0];
  },
  async "./webserial"(server, byte) {
    await using serial = createSerial(server);
    const port = await serial.requestPort({ filters: [{ usbVendorId: 0x1209 }] });
    await port.open({ baudRate: 115200 });
    await port.writable!.getWriter().write(filled(1, byte));
    return (await port.readable!.getReader().read()).value![0];
  },
  async "./webhid"(server, byte) {
    await using hid = createHID(server);
    const [device] = await hid.requestDevice({ filters: [{ usagePage: 0xff00 }] });
    const echo = new Promise<DataView>((resolve) => device.oninputreport = ({ data }) => resolve(data));
    await device.open();
    await device.sendReport(0, filled(8, byte));
    return (await echo).getUint8(0);
  },
};

/**
 * `server` has a loopback, a serial port, a HID device and a disk, in that order. Gives the entry points that worked.
 */
export async function useEverything(server: string): Promise<string[]> {
  const worked: string[] = [];
  for (const [name, exchange] of Object.entries(EXCHANGES)) {
    const byte = 100 + worked.length;
    if (await exchange(server, byte) === byte) worked.push(name);
  }
  return worked.sort();
}
