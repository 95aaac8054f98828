// The descriptors and the USB/IP record of a virtual device. Pure: no I/O, no timers.
import { concat, viewOf } from "../support/bytes.ts";
import { checkInteger, checkOneOf, invalid, quoted } from "../support/checks.ts";
import { DescriptorType, isSuperSpeed, type Speed, TRANSFER_TYPES } from "../usb/descriptors.ts";
import { BUS_ID_SIZE, type ExportedDevice, RECORD_SIZE, SPEEDS } from "../wire/operations.ts";
import type { VirtualDevice, VirtualEndpoint, VirtualInterface } from "./virtual_device.ts";

const MAX_STRING_LENGTH = 126;

/** An alternate setting with its numbers filled in. */
export type Setting = VirtualInterface & { number: number; alternate: number };

/** A virtual device as the bus sees it. */
export interface EncodedDescriptors {
  readonly speed: Speed;
  readonly device: Uint8Array;
  readonly configurations: readonly { bytes: Uint8Array; settings: Setting[] }[];
  /** By index, the language list first. */
  readonly strings: readonly Uint8Array[];
}

export function encodeDescriptors(device: VirtualDevice): EncodedDescriptors {
  const { speed = "high", deviceClass = 0, deviceSubclass = 0, deviceProtocol = 0 } = device;
  checkOneOf("speed", speed, SPEEDS);
  const strings = [descriptor(DescriptorType.string, word(0x0409))];
  const addString = (text?: string): number => text === undefined ? 0 : strings.push(encodeString(text)) - 1;
  const names = [device.manufacturer, device.product, device.serialNumber].map(addString);
  const configurations = [device.interfaces, ...device.otherConfigurations ?? []].map((interfaces, index) => {
    const settings = numbered(interfaces);
    const body = concat(settings.flatMap((setting) => encodeSetting(setting, addString(setting.name), speed)));
    const count = new Set(settings.map(({ number }) => number)).size;
    const header = descriptor(DescriptorType.configuration, word(9 + body.length), count, index + 1, 0, 0x80, 50);
    return { bytes: concat([header, body]), settings };
  });
  const bytes = descriptor(
    DescriptorType.device,
    word(checkInteger("usbVersion", device.usbVersion ?? (isSuperSpeed(speed) ? 0x0300 : 0x0200), 0, 0xffff)),
    [deviceClass, deviceSubclass, deviceProtocol, isSuperSpeed(speed) ? 9 : speed === "low" ? 8 : 64],
    word(checkInteger("vendorId", device.vendorId, 0, 0xffff)),
    word(checkInteger("productId", device.productId, 0, 0xffff)),
    word(checkInteger("deviceVersion", device.deviceVersion ?? 0x0100, 0, 0xffff)),
    names,
    configurations.length,
  );
  return { speed, device: bytes, configurations, strings };
}

/** The record, followed by its interface entries. */
export function encodeRecord(device: ExportedDevice): Uint8Array {
  const record = new Uint8Array(RECORD_SIZE);
  const view = viewOf(record);
  new TextEncoder().encodeInto(device.path, record.subarray(0, 255));
  new TextEncoder().encodeInto(device.busId, record.subarray(256, 255 + BUS_ID_SIZE));
  view.setUint32(288, device.busNumber);
  view.setUint32(292, device.deviceNumber);
  view.setUint32(296, SPEEDS.indexOf(device.speed));
  view.setUint16(300, device.vendorId);
  view.setUint16(302, device.productId);
  view.setUint16(304, device.deviceVersion);
  record.set([device.deviceClass, device.deviceSubclass, device.deviceProtocol], 306);
  record.set([device.configurationValue, device.configurationCount, device.interfaces.length], 309);
  const entries = device.interfaces.map((i) =>
    Uint8Array.of(i.interfaceClass, i.interfaceSubclass, i.interfaceProtocol, 0)
  );
  return concat([record, ...entries]);
}

function numbered(interfaces: VirtualInterface[]): Setting[] {
  if (!Array.isArray(interfaces)) {
    throw invalid(`A virtual device needs an array of interfaces, not ${quoted(interfaces)}.`);
  }
  let number = -1;
  return interfaces.map((setting) => {
    const alternate = checkInteger("alternate", setting.alternate ?? 0, 0, 0xff);
    number = checkInteger("An interface's number", setting.number ?? (alternate === 0 ? number + 1 : number), 0, 0xff);
    return { ...setting, number, alternate };
  });
}

function encodeSetting(setting: Setting, nameIndex: number, speed: Speed): Uint8Array[] {
  const { number, alternate, functionSize, endpoints, extra = [] } = setting;
  const codes = [setting.interfaceClass ?? 0xff, setting.interfaceSubclass ?? 0, setting.interfaceProtocol ?? 0];
  return [
    ...functionSize ? [descriptor(DescriptorType.association, number, functionSize, codes, nameIndex)] : [],
    descriptor(DescriptorType.interface, number, alternate, endpoints.length, codes, nameIndex),
    ...extra,
    ...endpoints.flatMap((endpoint) => encodeEndpoint(endpoint, speed)),
  ];
}

function encodeEndpoint(endpoint: VirtualEndpoint, speed: Speed): Uint8Array[] {
  const { address, type, interval = type === "bulk" ? 0 : 1 } = endpoint;
  if (address !== (address & 0x8f) || (address & 0x0f) === 0) {
    throw invalid(`An endpoint's address must be 0x01 to 0x0f, or 0x81 to 0x8f, not ${quoted(address)}.`);
  }
  checkOneOf("An endpoint's type", type, TRANSFER_TYPES.slice(1));
  const size = packetSizeOf(endpoint, speed);
  const main = descriptor(DescriptorType.endpoint, address, TRANSFER_TYPES.indexOf(type), word(size), interval);
  return isSuperSpeed(speed)
    ? [main, descriptor(DescriptorType.companion, 0, 0, word(type === "bulk" ? 0 : size))]
    : [main];
}

export function packetSizeOf({ type, maxPacketSize }: VirtualEndpoint, speed: Speed): number {
  if (maxPacketSize !== undefined) return checkInteger("maxPacketSize", maxPacketSize, 0, 1024);
  if (type !== "bulk") return 64;
  return isSuperSpeed(speed) ? 1024 : speed === "high" ? 512 : 64;
}

function encodeString(text: string): Uint8Array {
  if (text.length > MAX_STRING_LENGTH) {
    throw invalid(`A USB string holds ${MAX_STRING_LENGTH} characters: ${quoted(text)}.`);
  }
  return descriptor(DescriptorType.string, ...text.split("").map((unit) => word(unit.charCodeAt(0))));
}

function descriptor(type: number, ...fields: (number | number[])[]): Uint8Array {
  const body = fields.flat();
  return Uint8Array.of(2 + body.length, type, ...body);
}

function word(value: number): number[] {
  return [value & 0xff, value >> 8];
}
