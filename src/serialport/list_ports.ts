import {
  attach,
  type AttachOptions,
  type Device,
  type ExportedDevice,
  listDevices,
  type Server,
  UsbipError,
} from "../../mod.ts";
import { isSameDevice } from "../attach/same_device.ts";
import { isKnownAcm } from "../drivers/serial/chips/acm_quirks.ts";
import { findSerialPorts, isKnownAdapter, type SerialDriver } from "../drivers/serial/find_ports.ts";
import { hex } from "../support/text.ts";
import { CdcClass } from "../usb/cdc.ts";

const VENDOR_CLASS = 0xff;
/** The device classes under which there may be a CDC-ACM port: left to the interfaces, CDC, and miscellaneous. */
const OPEN_CLASSES = [0x00, CdcClass.communications, 0xef];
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

/**
 * Lists a server's ports. Programs poll for ports, and Linux resets a device that is read, so each is read only once.
 */
export class PortLister {
  readonly #server: Server;
  readonly #options: AttachOptions & { driver?: SerialDriver };
  /** By bus id, the device that was last seen there. */
  #known: { record: ExportedDevice; ports: PortInfo[] }[] = [];

  constructor(server: Server, options: AttachOptions & { driver?: SerialDriver }) {
    this.#server = server;
    this.#options = options;
  }

  /** `held` are the devices that the binding has attached. Linux leaves them out of its list. */
  async list(held: readonly Device[]): Promise<PortInfo[]> {
    const listed = await listDevices(this.#server, { timeout: this.#options.timeout });
    const isHeld = (record: ExportedDevice): boolean => held.some(({ info }) => info.busId === record.busId);
    const before = this.#known;
    this.#known = [];
    for (const record of [...held.map(({ info }) => info), ...listed.filter((record) => !isHeld(record))]) {
      const ports = before.find((known) => isSameDevice(known.record, record))?.ports ??
        await this.#read(record, held.find(({ info }) => info === record)).catch(passOver);
      if (ports) this.#known.push({ record, ports });
    }
    const ports = this.#known.flatMap(({ ports }) => ports.map((port) => ({ ...port })));
    // A device that is being reset is missing from one list, and should not be read again when it is back.
    this.#known.push(
      ...before.filter(({ record }) => !this.#known.some((known) => known.record.busId === record.busId)),
    );
    return ports.sort((a, b) => a.path.localeCompare(b.path, "en", { numeric: true }));
  }

  async #read(record: ExportedDevice, held: Device | undefined): Promise<PortInfo[]> {
    const { driver, ...options } = this.#options;
    if (held) return await portsOf(held, driver);
    if (!mayBeSerial(record, driver)) return [];
    await using device = await attach(this.#server, record.busId, { ...options, configuration: false, wait: false });
    return await portsOf(device, driver);
  }
}

/** Attaching makes Linux reset a device, so it is not done where the server's record speaks against a serial port. */
function mayBeSerial(record: ExportedDevice, driver: SerialDriver | undefined): boolean {
  const { interfaces } = record;
  const hasClass = (...classes: number[]): boolean =>
    interfaces.some(({ interfaceClass }) => classes.includes(interfaceClass));
  const controls = interfaces.filter(({ interfaceClass }) => interfaceClass === CdcClass.communications);
  // A device that Linux has just exported is not configured, and so its record has no interfaces.
  const isUntold = interfaces.every(({ interfaceClass }) => interfaceClass === 0);
  if (isKnownAdapter(record) || isKnownAcm(record)) return true;
  if (isUntold) {
    return record.deviceClass === VENDOR_CLASS ? driver !== undefined : OPEN_CLASSES.includes(record.deviceClass);
  }
  return controls.some(({ interfaceSubclass }) => !NETWORK_SUBCLASSES.includes(interfaceSubclass)) ||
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
function passOver(error: unknown): undefined {
  if (!(error instanceof UsbipError) || error.code === "invalid") throw error;
}
