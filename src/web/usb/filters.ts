import type { ExportedDevice } from "../../../mod.ts";
import type { USBDevice } from "./device.ts";

/** Matches a device for which every field that is given matches. */
export interface USBDeviceFilter {
  /** idVendor. */
  vendorId?: number;
  /** idProduct. Needs `vendorId`. */
  productId?: number;
  /** The class of the device, or of any of its interfaces. */
  classCode?: number;
  /** Needs `classCode`. */
  subclassCode?: number;
  /** Needs `subclassCode`. */
  protocolCode?: number;
  /** The serial number string. */
  serialNumber?: string;
}

/** Which devices `requestDevice` may give. */
export interface USBDeviceRequestOptions {
  /** One must match, unless there are none. */
  filters: USBDeviceFilter[];
  /** None may match. */
  exclusionFilters?: USBDeviceFilter[];
}

const NEEDS = { productId: "vendorId", subclassCode: "classCode", protocolCode: "subclassCode" } as const;

/** A set of filters, checked. It can judge a list's record, so that a device is imported only if it may match. */
export class Filters {
  readonly #wanted: USBDeviceFilter[];
  readonly #excluded: USBDeviceFilter[];

  constructor(options: USBDeviceRequestOptions | undefined) {
    if (!options?.filters) throw new TypeError("filters is required. An empty array matches every device.");
    const wanted = Array.from(options.filters, checked);
    this.#wanted = wanted.length > 0 ? wanted : [{}];
    this.#excluded = Array.from(options.exclusionFilters ?? [], checked);
  }

  /** By its ids alone: the classes in a list cover only the active settings. */
  mayMatch(record: ExportedDevice): boolean {
    const excludes = (filter: USBDeviceFilter): boolean =>
      filter.classCode === undefined && filter.serialNumber === undefined && matchesIds(filter, record);
    return this.#wanted.some((filter) => matchesIds(filter, record)) && !this.#excluded.some(excludes);
  }

  /** 0 if the record's classes match, 1 if it shows none, and 2 if they speak against it. */
  unlikelihood(record: ExportedDevice): number {
    if (this.#wanted.some((filter) => matchesClass(filter, record, record.interfaces))) return 0;
    return record.interfaces.length === 0 ? 1 : 2;
  }

  matches(device: USBDevice): boolean {
    const settings = device.configurations.flatMap(({ interfaces }) => interfaces).flatMap((i) => i.alternates);
    const matches = (filter: USBDeviceFilter): boolean =>
      matchesIds(filter, device) && allows(filter.serialNumber, device.serialNumber) &&
      matchesClass(filter, device, settings);
    return this.#wanted.some(matches) && !this.#excluded.some(matches);
  }
}

function checked(filter: USBDeviceFilter): USBDeviceFilter {
  for (const field of Object.keys(NEEDS) as (keyof typeof NEEDS)[]) {
    if (filter[field] !== undefined && filter[NEEDS[field]] === undefined) {
      throw new TypeError(`A filter with ${field} must also have ${NEEDS[field]}.`);
    }
  }
  return { ...filter };
}

function allows(wanted: number | string | undefined, actual: number | string | null): boolean {
  return wanted === undefined || wanted === actual;
}

function matchesIds(filter: USBDeviceFilter, device: ExportedDevice | USBDevice): boolean {
  return allows(filter.vendorId, device.vendorId) && allows(filter.productId, device.productId);
}

function matchesClass(
  { classCode, subclassCode, protocolCode }: USBDeviceFilter,
  device: ExportedDevice | USBDevice,
  interfaces: ExportedDevice["interfaces"],
): boolean {
  return [
    [device.deviceClass, device.deviceSubclass, device.deviceProtocol],
    ...interfaces.map((entry) => [entry.interfaceClass, entry.interfaceSubclass, entry.interfaceProtocol]),
  ].some((codes) => allows(classCode, codes[0]) && allows(subclassCode, codes[1]) && allows(protocolCode, codes[2]));
}
