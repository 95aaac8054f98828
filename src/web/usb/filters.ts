import type { ExportedDevice } from "../../../mod.ts";
import { allows, checkNeeds, type Filter, Filters } from "../discovery/filters.ts";
import { domString, unsigned } from "../platform/arguments.ts";
import type { USBDevice } from "./usb_device.ts";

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

/** Checks a request's filters. */
export function usbFilters(options: USBDeviceRequestOptions | undefined): Filters<USBDevice> {
  if (!options?.filters) throw new TypeError("filters is required. An empty array matches every device.");
  const wanted = Array.from(options.filters, asWebIdl);
  return new Filters(
    wanted.map(converted),
    Array.from(options.exclusionFilters ?? [], asWebIdl).map(converted),
    (record) => wanted.length === 0 || wanted.some((filter) => matchesClass(filter, record, record.interfaces)),
  );
}

function asWebIdl(filter: USBDeviceFilter): USBDeviceFilter {
  return {
    vendorId: unsigned(filter.vendorId, 16),
    productId: unsigned(filter.productId, 16),
    classCode: unsigned(filter.classCode, 8),
    subclassCode: unsigned(filter.subclassCode, 8),
    protocolCode: unsigned(filter.protocolCode, 8),
    serialNumber: domString(filter.serialNumber),
  };
}

function converted(filter: USBDeviceFilter): Filter<USBDevice> {
  checkNeeds(filter, { productId: "vendorId", subclassCode: "classCode", protocolCode: "subclassCode" });
  const { vendorId, productId, serialNumber, ...classes } = filter;
  const test = (device: USBDevice): boolean => {
    const interfaces = device.configurations.flatMap((configuration) => configuration.interfaces);
    return matchesClass(classes, device, interfaces.flatMap(({ alternates }) => alternates));
  };
  return { vendorId, productId, serialNumber, test: classes.classCode === undefined ? undefined : test };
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
