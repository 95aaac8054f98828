/** The speed at which a device is connected to its server. */
export type Speed = "unknown" | "low" | "full" | "high" | "wireless" | "super" | "super-plus";

/** The four kinds of USB transfer. */
export type TransferType = "control" | "isochronous" | "bulk" | "interrupt";

/** A device descriptor. Pass a string index to `Device.getString`; 0 means that there is no string. */
export interface DeviceDescriptor {
  /** bcdUSB: `0x0210` is USB 2.1. */
  readonly usbVersion: number;
  /** bDeviceClass. */
  readonly deviceClass: number;
  /** bDeviceSubClass. */
  readonly deviceSubclass: number;
  /** bDeviceProtocol. */
  readonly deviceProtocol: number;
  /** bMaxPacketSize0, as the device gives it: an exponent of 2 at SuperSpeed. */
  readonly maxPacketSize0: number;
  /** idVendor. */
  readonly vendorId: number;
  /** idProduct. */
  readonly productId: number;
  /** bcdDevice. */
  readonly deviceVersion: number;
  /** iManufacturer. */
  readonly manufacturerIndex: number;
  /** iProduct. */
  readonly productIndex: number;
  /** iSerialNumber. */
  readonly serialNumberIndex: number;
  /** bNumConfigurations, as the device claims it. */
  readonly configurationCount: number;
}

/** A configuration descriptor with everything under it. */
export interface ConfigurationDescriptor {
  /** bConfigurationValue: what `Device.setConfiguration` takes. */
  readonly value: number;
  /** iConfiguration. */
  readonly nameIndex: number;
  /** Bit 6 of bmAttributes. */
  readonly selfPowered: boolean;
  /** Bit 5 of bmAttributes. */
  readonly remoteWakeup: boolean;
  /** The most current drawn from the bus, in milliamperes. */
  readonly maxPower: number;
  /** In the device's order. Their numbers may have gaps, so search by `number`. */
  readonly interfaces: readonly InterfaceDescriptor[];
  /** The groups of interfaces that form one function each. */
  readonly associations: readonly AssociationDescriptor[];
  /** Class-specific and unknown descriptors that belong to no interface, one in each array. */
  readonly extra: readonly Uint8Array[];
  /** All the bytes, as the device sent them. */
  readonly raw: Uint8Array;
}

/** An interface: the alternate settings that share one number. */
export interface InterfaceDescriptor {
  /** bInterfaceNumber. */
  readonly number: number;
  /** At least one, in the device's order. */
  readonly alternates: readonly AlternateDescriptor[];
}

/** The class codes of an interface. */
export interface InterfaceClass {
  /** bInterfaceClass. */
  readonly interfaceClass: number;
  /** bInterfaceSubClass. */
  readonly interfaceSubclass: number;
  /** bInterfaceProtocol. */
  readonly interfaceProtocol: number;
}

/** One alternate setting of an interface. */
export interface AlternateDescriptor extends InterfaceClass {
  /** bInterfaceNumber. */
  readonly number: number;
  /** bAlternateSetting. */
  readonly alternate: number;
  /** iInterface. */
  readonly nameIndex: number;
  /** bNumEndpoints, which can be false. Linux enables no more than this many. */
  readonly endpointCount: number;
  /** The endpoints that this setting describes. */
  readonly endpoints: readonly EndpointDescriptor[];
  /** Class-specific and unknown descriptors before the first endpoint, one in each array. */
  readonly extra: readonly Uint8Array[];
}

/** An interface association descriptor. */
export interface AssociationDescriptor {
  /** bFirstInterface. */
  readonly firstInterface: number;
  /** bInterfaceCount. */
  readonly interfaceCount: number;
  /** bFunctionClass. */
  readonly functionClass: number;
  /** bFunctionSubClass. */
  readonly functionSubclass: number;
  /** bFunctionProtocol. */
  readonly functionProtocol: number;
  /** iFunction. */
  readonly nameIndex: number;
}

/** An endpoint descriptor. */
export interface EndpointDescriptor {
  /** bEndpointAddress, direction bit included. */
  readonly address: number;
  /** From bit 7 of the address. */
  readonly direction: "in" | "out";
  /** From bits 0 and 1 of bmAttributes. */
  readonly type: TransferType;
  /** bmAttributes, which also holds an isochronous endpoint's synchronisation and usage. */
  readonly attributes: number;
  /** Bits 0 to 10 of wMaxPacketSize. */
  readonly maxPacketSize: number;
  /** Packets in a high-speed microframe: bits 11 and 12 of wMaxPacketSize, plus one. */
  readonly transactions: number;
  /** bInterval, as the device gives it. */
  readonly interval: number;
  /** Present at SuperSpeed. */
  readonly companion?: CompanionDescriptor;
  /** Class-specific and unknown descriptors after the endpoint, one in each array. */
  readonly extra: readonly Uint8Array[];
  /** The descriptor's own bytes. Audio endpoints have two more than the usual seven. */
  readonly raw: Uint8Array;
}

/** A SuperSpeed endpoint companion descriptor. */
export interface CompanionDescriptor {
  /** bMaxBurst: packets in a burst, less one. */
  readonly maxBurst: number;
  /** bmAttributes: streams for bulk, Mult for isochronous. */
  readonly attributes: number;
  /** wBytesPerInterval, or the SuperSpeedPlus isochronous companion's larger figure. */
  readonly bytesPerInterval: number;
}

export const DescriptorType = {
  device: 1,
  configuration: 2,
  string: 3,
  interface: 4,
  endpoint: 5,
  association: 11,
  companion: 48,
  isochronousCompanion: 49,
} as const;

/** Indexed by the low bits of an endpoint's bmAttributes. */
export const TRANSFER_TYPES: readonly TransferType[] = ["control", "isochronous", "bulk", "interrupt"];

export const DEVICE_DESCRIPTOR_SIZE = 18;
export const CONFIGURATION_HEADER_SIZE = 9;
export const MAX_STRING_SIZE = 255;

export function isSuperSpeed(speed: Speed): boolean {
  return speed === "super" || speed === "super-plus";
}

/**
 * The speed by which to read these endpoints. An older usbipd has no word for 10 Gbit/s, and jiegec/usbip gives that of
 * wireless USB for 5 Gbit/s. Only SuperSpeed has companions, and only high speed has several transactions.
 */
export function speedOf(reported: Speed, endpoints: readonly EndpointDescriptor[]): Speed {
  if (reported !== "unknown" && reported !== "wireless") return reported;
  if (endpoints.some(({ companion }) => companion)) return "super-plus";
  return endpoints.some(({ transactions }) => transactions > 1) ? "high" : reported;
}

/** The setting that an interface has after SET_CONFIGURATION: 0, or the first if the device left 0 out. */
export function defaultAlternate({ alternates }: InterfaceDescriptor): AlternateDescriptor {
  return alternates.find(({ alternate }) => alternate === 0) ?? alternates[0];
}
