import { CdcClass } from "../../usb/cdc.ts";
import { checkNeeds, type Filter, Filters } from "../discovery/filters.ts";
import { domString, unsigned } from "../platform/arguments.ts";
import type { SerialPort } from "./port.ts";

const VENDOR_CLASS = 0xff;

/** Matches a port for which every field that is given matches. */
export interface SerialPortFilter {
  /** idVendor. */
  usbVendorId?: number;
  /** idProduct. Needs `usbVendorId`. */
  usbProductId?: number;
  /** Matches no port here. */
  bluetoothServiceClassId?: number | string;
  /** The device's serial number string, to tell two adapters apart. Not part of the standard. */
  serialNumber?: string;
}

/** Which ports `requestPort` may give. */
export interface SerialPortRequestOptions {
  /** One must match, unless there are none. */
  filters?: SerialPortFilter[];
  /** Has no effect here. */
  allowedBluetoothServiceClassIds?: (number | string)[];
}

/** Checks a request's filters. */
export function serialFilters(filters: SerialPortFilter[] = []): Filters<SerialPort> {
  const classes = [CdcClass.communications, VENDOR_CLASS];
  return new Filters(
    Array.from(filters, converted),
    [],
    ({ interfaces }) => interfaces.some(({ interfaceClass }) => classes.includes(interfaceClass)),
  );
}

function converted(filter: SerialPortFilter): Filter<SerialPort> {
  const [vendorId, productId] = [unsigned(filter.usbVendorId, 16), unsigned(filter.usbProductId, 16)];
  const serialNumber = domString(filter.serialNumber);
  checkNeeds(filter, { usbProductId: "usbVendorId" });
  if (filter.bluetoothServiceClassId !== undefined) {
    if (vendorId !== undefined) throw new TypeError("A filter is for USB or for Bluetooth, and not for both.");
    // No device has this id, so none is imported for it.
    return { vendorId: -1 };
  }
  if (vendorId === undefined && serialNumber === undefined) throw new TypeError("A filter must have usbVendorId.");
  return { vendorId, productId, serialNumber };
}
