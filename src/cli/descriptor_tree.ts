// Descriptors under their names in the USB specification, in the manner of `lsusb -v`.
import type { Device } from "../device/device.ts";
import { hex, hexBytes } from "../support/text.ts";
import { className } from "../usb/class_names.ts";
import type {
  AlternateDescriptor,
  AssociationDescriptor,
  CompanionDescriptor,
  ConfigurationDescriptor,
  EndpointDescriptor,
} from "../usb/descriptors.ts";
import type { UsbIds } from "./usb_ids.ts";

export class DescriptorTree {
  readonly #strings: ReadonlyMap<number, string>;
  readonly #ids: UsbIds;

  constructor(strings: ReadonlyMap<number, string>, ids: UsbIds) {
    this.#strings = strings;
    this.#ids = ids;
  }

  lines({ descriptor, configurations }: Device): string[] {
    const [vendor, product] = this.#ids.device(descriptor);
    return branch("Device Descriptor", [
      field("bcdUSB", bcd(descriptor.usbVersion)),
      ...this.#classes("bDevice", descriptor.deviceClass, descriptor.deviceSubclass, descriptor.deviceProtocol),
      field("bMaxPacketSize0", descriptor.maxPacketSize0),
      field("idVendor", `0x${hex(descriptor.vendorId, 4)}`, vendor),
      field("idProduct", `0x${hex(descriptor.productId, 4)}`, product),
      field("bcdDevice", bcd(descriptor.deviceVersion)),
      this.#string("iManufacturer", descriptor.manufacturerIndex),
      this.#string("iProduct", descriptor.productIndex),
      this.#string("iSerial", descriptor.serialNumberIndex),
      field("bNumConfigurations", descriptor.configurationCount),
      ...configurations.flatMap((configuration) => this.#configuration(configuration)),
    ]);
  }

  #configuration(configuration: ConfigurationDescriptor): string[] {
    const { raw, selfPowered, remoteWakeup, associations, interfaces, extra } = configuration;
    const attributes = `${selfPowered ? "self" : "bus"} powered${remoteWakeup ? ", remote wakeup" : ""}`;
    return branch("Configuration Descriptor", [
      field("wTotalLength", raw[2] | raw[3] << 8),
      field("bNumInterfaces", raw[4]),
      field("bConfigurationValue", configuration.value),
      this.#string("iConfiguration", configuration.nameIndex),
      field("bmAttributes", byte(raw[7]), attributes),
      field("MaxPower", `${configuration.maxPower}mA`),
      ...extra.map(unparsed),
      ...associations.flatMap((association) => this.#association(association)),
      ...interfaces.flatMap(({ alternates }) => alternates).flatMap((setting) => this.#setting(setting)),
    ]);
  }

  #association(entry: AssociationDescriptor): string[] {
    return branch("Interface Association", [
      field("bFirstInterface", entry.firstInterface),
      field("bInterfaceCount", entry.interfaceCount),
      ...this.#classes("bFunction", entry.functionClass, entry.functionSubclass, entry.functionProtocol),
      this.#string("iFunction", entry.nameIndex),
    ]);
  }

  #setting(entry: AlternateDescriptor): string[] {
    return branch("Interface Descriptor", [
      field("bInterfaceNumber", entry.number),
      field("bAlternateSetting", entry.alternate),
      field("bNumEndpoints", entry.endpointCount),
      ...this.#classes("bInterface", entry.interfaceClass, entry.interfaceSubclass, entry.interfaceProtocol),
      this.#string("iInterface", entry.nameIndex),
      ...entry.extra.map(unparsed),
      ...entry.endpoints.flatMap(endpoint),
    ]);
  }

  #classes(prefix: string, ...codes: [number, number, number]): string[] {
    const names = codes[0] === 0 ? [] : this.#ids.classes(...codes).with(0, className(codes[0]));
    return ["Class", "SubClass", "Protocol"].map((level, i) => field(prefix + level, byte(codes[i]), names[i]));
  }

  #string(name: string, index: number): string {
    return field(name, index, index === 0 ? "" : this.#strings.get(index) ?? "(unreadable)");
  }
}

function endpoint(entry: EndpointDescriptor): string[] {
  const { address, maxPacketSize, transactions, companion } = entry;
  return branch("Endpoint Descriptor", [
    field("bEndpointAddress", byte(address), `EP ${address & 0x0f} ${entry.direction.toUpperCase()}`),
    field("bmAttributes", byte(entry.attributes), entry.type),
    field("wMaxPacketSize", maxPacketSize, transactions > 1 ? `${transactions} in each microframe` : ""),
    field("bInterval", entry.interval),
    ...companion ? superSpeed(companion) : [],
    ...entry.extra.map(unparsed),
  ]);
}

function superSpeed({ maxBurst, attributes, bytesPerInterval }: CompanionDescriptor): string[] {
  return branch("SuperSpeed Companion", [
    field("bMaxBurst", maxBurst),
    field("bmAttributes", byte(attributes)),
    field("wBytesPerInterval", bytesPerInterval),
  ]);
}

function branch(title: string, lines: string[]): string[] {
  return [`${title}:`, ...lines.map((line) => `  ${line}`)];
}

function field(name: string, value: number | string, meaning = ""): string {
  return `${name.padEnd(20)}${String(value).padStart(6)} ${meaning}`.trimEnd();
}

function unparsed(entry: Uint8Array): string {
  return `Descriptor ${byte(entry[1])}: ${hexBytes(entry)}`;
}

function byte(value: number): string {
  return `0x${hex(value, 2)}`;
}

function bcd(value: number): string {
  return `${hex(value >> 8, 1)}.${hex(value & 0xff, 2)}`;
}
