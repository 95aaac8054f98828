import {
  attach,
  type AttachOptions,
  type Device,
  type ExportedDevice,
  listDevices,
  type Server,
  UsbipError,
} from "../../mod.ts";
import { findSerialPorts, isKnownAdapter, type SerialDriver } from "../drivers/serial/find_ports.ts";
import { hex } from "../support/text.ts";
import { CdcClass } from "../usb/cdc.ts";

const VENDOR_CLASS = 0xff;
/** The subclasses of CDC that are networks: ECM, EEM, NCM and MBIM. */
const NETWORK_SUBCLASSES = [0x06, 0x0c, 0x0d, 0x0e];
/** Milliseconds for a device's strings. The ports of one that does not give them are listed all the same. */
const STRING_TIMEOUT = 3000;

/** A port, as `@serialport/bindings-interface` describes one. */
export interface PortInfo {
  /** The bus id, with `/N` after it for a later port of the device. */
  path: string;
  /** The device's own string. */
  manufacturer: string | undefined;
  /** The device's own string. */
  serialNumber: string | undefined;
  /** Always `undefined`. */
  pnpId: string | undefined;
  /** The bus id. */
  locationId: string | undefined;
  /** Four hexadecimal digits. */
  productId: string | undefined;
  /** Four hexadecimal digits. */
  vendorId: string | undefined;
}

/** `held` are the devices that the binding has attached. Linux leaves them out of its list. */
export async function listPorts(
  server: Server,
  { driver, ...options }: AttachOptions & { driver?: SerialDriver },
  held: readonly Device[],
): Promise<PortInfo[]> {
  const ports: PortInfo[] = [];
  for (const device of held) ports.push(...await portsOf(device, driver).catch(passOver));
  for (const record of await listDevices(server, { timeout: options.timeout })) {
    if (held.some(({ info }) => info.busId === record.busId) || !mayBeSerial(record, driver)) continue;
    try {
      await using device = await attach(server, record.busId, { ...options, configuration: false, wait: false });
      ports.push(...await portsOf(device, driver));
    } catch (error) {
      passOver(error);
    }
  }
  return ports.sort((a, b) => a.path.localeCompare(b.path, "en", { numeric: true }));
}

/** Attaching makes Linux reset a device, so it is not done where the server's record speaks against a serial port. */
function mayBeSerial(record: ExportedDevice, driver: SerialDriver | undefined): boolean {
  const { interfaces } = record;
  const hasClass = (...classes: number[]): boolean =>
    interfaces.some(({ interfaceClass }) => classes.includes(interfaceClass));
  const controls = interfaces.filter(({ interfaceClass }) => interfaceClass === CdcClass.communications);
  return isKnownAdapter(record) || interfaces.every(({ interfaceClass }) => interfaceClass === 0) ||
    controls.some(({ interfaceSubclass }) => !NETWORK_SUBCLASSES.includes(interfaceSubclass)) ||
    (controls.length === 0 && hasClass(CdcClass.data)) || (driver !== undefined && hasClass(VENDOR_CLASS));
}

async function portsOf(device: Device, driver: SerialDriver | undefined): Promise<PortInfo[]> {
  const { descriptor, configuration = device.configurations[0], info: { busId } } = device;
  const ports = findSerialPorts({ descriptor, configuration }, { driver });
  const indexes = ports.length > 0 ? [descriptor.manufacturerIndex, descriptor.serialNumberIndex] : [];
  const strings = await device.getStrings(indexes, { timeout: STRING_TIMEOUT });
  return ports.map(({ port }) => ({
    path: port === 0 ? busId : `${busId}/${port}`,
    manufacturer: strings.get(descriptor.manufacturerIndex),
    serialNumber: strings.get(descriptor.serialNumberIndex),
    pnpId: undefined,
    locationId: busId,
    productId: hex(descriptor.productId, 4),
    vendorId: hex(descriptor.vendorId, 4),
  }));
}

/** One device's failure must not hide the others. A bad option is every device's. */
function passOver(error: unknown): PortInfo[] {
  if (!(error instanceof UsbipError) || error.code === "invalid") throw error;
  return [];
}
