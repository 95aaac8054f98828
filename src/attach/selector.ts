import { checkInteger, invalid, quoted } from "../support/checks.ts";
import { hex } from "../support/text.ts";
import { BUS_ID_SIZE, type ExportedDevice } from "../wire/operations.ts";

/** Picks a device by what it is. Every field that is given must match; `{}` picks a server's only device. */
export interface DeviceFilter {
  /** idVendor. */
  readonly vendorId?: number;
  /** idProduct. */
  readonly productId?: number;
  /** Lists do not hold it, so each device that the other fields allow is imported to read it, which resets it. */
  readonly serialNumber?: string;
}

/** A bus id, such as `"1-1.4"`, or a filter. */
export type Selector = string | DeviceFilter;

/** Throws unless `selector` is one. Returns it as messages name it. */
export function checkSelector(selector: Selector): string {
  if (typeof selector === "string") {
    const size = new TextEncoder().encode(selector).length;
    if (size > 0 && size < BUS_ID_SIZE && !selector.includes("\0")) return selector;
    throw invalid(`${quoted(selector)} is not a bus id: those are like "1-1.4", and of 1 to ${BUS_ID_SIZE - 1} bytes.`);
  }
  if (typeof selector !== "object" || selector === null) {
    throw invalid(`Name a device by its bus id, or by { vendorId, productId }, not by ${quoted(selector)}.`);
  }
  const { vendorId, productId, serialNumber, ...rest } = selector;
  const [unknown] = Object.keys(rest);
  // A misspelt field would otherwise match any device.
  if (unknown) throw invalid(`A filter has vendorId, productId and serialNumber, but no ${unknown}.`);
  if (serialNumber !== undefined && typeof serialNumber !== "string") {
    throw invalid(`serialNumber must be a string, not ${quoted(serialNumber)}.`);
  }
  const id = (name: string, value?: number): string =>
    value === undefined ? "*" : hex(checkInteger(name, value, 0, 0xffff), 4);
  const serial = serialNumber === undefined ? "" : ` with serial number ${quoted(serialNumber)}`;
  return `${id("vendorId", vendorId)}:${id("productId", productId)}${serial}`;
}

/** What a record and a device descriptor both have. */
export type Ids = Pick<ExportedDevice, "vendorId" | "productId">;

/** Whether the ids allow `device` to be the one. */
export function matchesIds({ vendorId, productId }: DeviceFilter, device: Ids): boolean {
  return (vendorId ?? device.vendorId) === device.vendorId && (productId ?? device.productId) === device.productId;
}

/** The ids in the other byte order, which is how some servers give them. */
export function swapped({ vendorId, productId }: Ids): Ids {
  const swap = (id: number): number => id >> 8 | (id & 0xff) << 8;
  return { vendorId: swap(vendorId), productId: swap(productId) };
}
