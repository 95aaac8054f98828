import { HID_CLASS } from "../../usb/hid.ts";
import { allows, checkNeeds, type Filter, Filters } from "../discovery/filters.ts";
import { domString, unsigned } from "../platform/arguments.ts";
import type { HIDDevice } from "./hid_device.ts";

/** Matches a HID interface for which every field that is given matches. It must have at least one. */
export interface HIDDeviceFilter {
  /** idVendor. */
  vendorId?: number;
  /** idProduct. Needs `vendorId`. */
  productId?: number;
  /** The usage page of any top-level collection. */
  usagePage?: number;
  /** The usage of that collection. Needs `usagePage`. */
  usage?: number;
  /** The serial number string, to tell two units apart. Not part of the standard. */
  serialNumber?: string;
}

/** Which device `requestDevice` may give. */
export interface HIDDeviceRequestOptions {
  /** One must match, unless there are none. */
  filters: HIDDeviceFilter[];
  /** None may match. If it is given, it must not be empty. */
  exclusionFilters?: HIDDeviceFilter[];
}

/** Checks a request's filters. */
export function hidFilters(options: HIDDeviceRequestOptions | undefined): Filters<HIDDevice> {
  if (!options?.filters) throw new TypeError("filters is required. An empty array matches every device.");
  const excluded = Array.from(options.exclusionFilters ?? [], converted);
  if (options.exclusionFilters && excluded.length === 0) throw new TypeError("exclusionFilters must not be empty.");
  return new Filters(
    Array.from(options.filters, converted),
    excluded,
    ({ interfaces }) => interfaces.some(({ interfaceClass }) => interfaceClass === HID_CLASS),
  );
}

function converted(filter: HIDDeviceFilter): Filter<HIDDevice> {
  checkNeeds(filter, { productId: "vendorId", usage: "usagePage" });
  const [vendorId, serialNumber] = [unsigned(filter.vendorId, 32), domString(filter.serialNumber)];
  const [productId, usagePage, usage] = [filter.productId, filter.usagePage, filter.usage].map((id) =>
    unsigned(id, 16)
  );
  if ((vendorId ?? usagePage ?? serialNumber) === undefined) {
    throw new TypeError("A filter must have vendorId or usagePage.");
  }
  const test = ({ collections }: HIDDevice): boolean =>
    collections.some((collection) => collection.usagePage === usagePage && allows(usage, collection.usage));
  return { vendorId, productId, serialNumber, test: usagePage === undefined ? undefined : test };
}
