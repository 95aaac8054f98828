import type { VirtualDevice } from "../virtual_device.ts";

/** What may be changed of a ready-made device. */
export interface DeviceIdentity {
  /** The first free one by default. */
  busId?: string;
  /** 0x1209 by default, or its maker's for a model of a real chip. */
  vendorId?: number;
  /** Each device has its own by default. */
  productId?: number;
  /** `"USB/IP testing"` by default. */
  manufacturer?: string;
  /** The kind of device by default. */
  product?: string;
  /** `SN-` and the kind of device by default. */
  serialNumber?: string;
}

/** 1209:0001 to 1209:0010 are the ids that pid.codes keeps for testing. */
export function identity(
  product: string,
  productId: number,
  given: DeviceIdentity,
  vendorId = 0x1209,
): Omit<VirtualDevice, "interfaces"> {
  return {
    busId: given.busId,
    vendorId: given.vendorId ?? vendorId,
    productId: given.productId ?? productId,
    manufacturer: given.manufacturer ?? "USB/IP testing",
    product: given.product ?? product,
    serialNumber: given.serialNumber ?? `SN-${product}`,
  };
}
