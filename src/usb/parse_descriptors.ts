// Devices get their descriptors wrong in every way. These parsers believe no count, take what is whole, and give
// `undefined` only where there is nothing to take.
import { viewOf } from "../support/bytes.ts";
import {
  type AlternateDescriptor,
  type AssociationDescriptor,
  CONFIGURATION_HEADER_SIZE,
  type ConfigurationDescriptor,
  DescriptorType,
  DEVICE_DESCRIPTOR_SIZE,
  type DeviceDescriptor,
  type EndpointDescriptor,
  isSuperSpeed,
  type Speed,
  speedOf,
  TRANSFER_TYPES,
} from "./descriptors.ts";
import { IN } from "./setup.ts";

/** `T` while it is being built. */
type Draft<T> = { -readonly [K in keyof T]: T[K] extends readonly (infer Item)[] ? Item[] : T[K] };

export function parseDevice(bytes: Uint8Array): DeviceDescriptor | undefined {
  if (bytes.length < DEVICE_DESCRIPTOR_SIZE || bytes[1] !== DescriptorType.device) return undefined;
  return {
    usbVersion: word(bytes, 2),
    deviceClass: bytes[4],
    deviceSubclass: bytes[5],
    deviceProtocol: bytes[6],
    maxPacketSize0: bytes[7],
    vendorId: word(bytes, 8),
    productId: word(bytes, 10),
    deviceVersion: word(bytes, 12),
    manufacturerIndex: bytes[14],
    productIndex: bytes[15],
    serialNumberIndex: bytes[16],
    configurationCount: bytes[17],
  };
}

/** The wTotalLength that the start of a configuration claims. */
export function totalLength(header: Uint8Array): number {
  return header.length < 4 ? 0 : word(header, 2);
}

export function parseConfiguration(raw: Uint8Array, speed: Speed): ConfigurationDescriptor | undefined {
  if (raw.length < CONFIGURATION_HEADER_SIZE || raw[1] !== DescriptorType.configuration) return undefined;
  const interfaces = new Map<number, AlternateDescriptor[]>();
  const associations: AssociationDescriptor[] = [];
  const extra: Uint8Array[] = [];
  let setting: Draft<AlternateDescriptor> | undefined;
  let endpoint: Draft<EndpointDescriptor> | undefined;

  for (const entry of entries(raw, Math.max(raw[0], CONFIGURATION_HEADER_SIZE))) {
    const type = entry[1];
    if (type === DescriptorType.interface) {
      // After a broken interface descriptor, endpoints must not join the interface before it.
      setting = entry.length >= 9 ? parseAlternate(entry) : undefined;
      endpoint = undefined;
      if (setting) addAlternate(interfaces, setting);
      else extra.push(entry);
    } else if (type === DescriptorType.association && entry.length >= 8) {
      associations.push(parseAssociation(entry));
    } else if (type === DescriptorType.endpoint && setting) {
      endpoint = isNewEndpoint(entry, setting) ? parseEndpoint(entry) : undefined;
      if (endpoint) setting.endpoints.push(endpoint);
      else setting.extra.push(entry);
    } else if (type === DescriptorType.companion && entry.length >= 6 && endpoint) {
      endpoint.companion = { maxBurst: entry[2], attributes: entry[3], bytesPerInterval: word(entry, 4) };
    } else if (type === DescriptorType.isochronousCompanion && entry.length >= 8 && endpoint?.companion) {
      endpoint.companion = { ...endpoint.companion, bytesPerInterval: viewOf(entry).getUint32(4, true) };
    } else {
      (endpoint?.extra ?? setting?.extra ?? extra).push(entry);
    }
  }

  const endpoints = [...interfaces.values()].flat().flatMap((alternate) => alternate.endpoints);
  return {
    value: raw[5],
    nameIndex: raw[6],
    selfPowered: (raw[7] & 0x40) !== 0,
    remoteWakeup: (raw[7] & 0x20) !== 0,
    maxPower: raw[8] * (isSuperSpeed(speedOf(speed, endpoints)) ? 8 : 2),
    interfaces: Array.from(interfaces, ([number, alternates]) => ({ number, alternates })),
    associations,
    extra,
    raw,
  };
}

/** The text of a string descriptor, up to the NUL that some devices pad it with. */
export function parseString(bytes: Uint8Array): string | undefined {
  const units = codeUnits(bytes) ?? headerlessText(bytes);
  return units && String.fromCharCode(...units).split("\0")[0].toWellFormed();
}

/** The language ids in string descriptor 0. */
export function parseLanguages(bytes: Uint8Array): number[] {
  return codeUnits(bytes) ?? [];
}

function codeUnits(bytes: Uint8Array): number[] | undefined {
  if (bytes.length < 2 || bytes[0] < 2 || bytes[1] !== DescriptorType.string) return undefined;
  return Array.from({ length: (Math.min(bytes[0], bytes.length) - 2) >> 1 }, (_, i) => word(bytes, 2 + 2 * i));
}

/** Some devices leave both bytes of the header 0. What follows is taken for as long as it is printable ASCII. */
function headerlessText(bytes: Uint8Array): number[] | undefined {
  if (bytes[0] !== 0 || bytes[1] !== 0) return undefined;
  const units: number[] = [];
  for (let at = 2; bytes[at] >= 0x20 && bytes[at] < 0x7f && bytes[at + 1] === 0; at += 2) units.push(bytes[at]);
  return units.length > 0 ? units : undefined;
}

/** Each descriptor from `start` on, up to the first whose length cannot be true. */
function* entries(bytes: Uint8Array, start: number): Generator<Uint8Array> {
  for (let at = start; bytes[at] >= 2 && at + bytes[at] <= bytes.length; at += bytes[at]) {
    yield bytes.subarray(at, at + bytes[at]);
  }
}

/** Of two settings with the same numbers, the first stands, as in Linux. */
function addAlternate(interfaces: Map<number, AlternateDescriptor[]>, setting: AlternateDescriptor): void {
  const siblings = interfaces.get(setting.number) ?? [];
  if (!siblings.some(({ alternate }) => alternate === setting.alternate)) siblings.push(setting);
  interfaces.set(setting.number, siblings);
}

function isNewEndpoint(entry: Uint8Array, setting: AlternateDescriptor): boolean {
  return entry.length >= 7 && (entry[2] & 0x0f) !== 0 &&
    !setting.endpoints.some(({ address }) => address === (entry[2] & 0x8f));
}

function parseAlternate(entry: Uint8Array): Draft<AlternateDescriptor> {
  return {
    number: entry[2],
    alternate: entry[3],
    interfaceClass: entry[5],
    interfaceSubclass: entry[6],
    interfaceProtocol: entry[7],
    nameIndex: entry[8],
    endpointCount: entry[4],
    endpoints: [],
    extra: [],
  };
}

function parseAssociation(entry: Uint8Array): AssociationDescriptor {
  return {
    firstInterface: entry[2],
    interfaceCount: entry[3],
    functionClass: entry[4],
    functionSubclass: entry[5],
    functionProtocol: entry[6],
    nameIndex: entry[7],
  };
}

function parseEndpoint(entry: Uint8Array): Draft<EndpointDescriptor> {
  return {
    address: entry[2] & 0x8f,
    direction: entry[2] & IN ? "in" : "out",
    type: TRANSFER_TYPES[entry[3] & 3],
    attributes: entry[3],
    maxPacketSize: word(entry, 4) & 0x7ff,
    transactions: (word(entry, 4) >> 11 & 3) + 1,
    interval: entry[6],
    extra: [],
    raw: entry,
  };
}

function word(bytes: Uint8Array, at: number): number {
  return bytes[at] | bytes[at + 1] << 8;
}
