// Descriptors under their names in the USB specification, in the manner of `lsusb -v`.
import type { Device } from "../../../device/device.ts";
import { hex } from "../../../support/text.ts";
import { className } from "../../../usb/class_names.ts";
import type {
  AlternateDescriptor,
  AssociationDescriptor,
  CompanionDescriptor,
  ConfigurationDescriptor,
  EndpointDescriptor,
} from "../../../usb/descriptors.ts";
import { HID_CLASS } from "../../../usb/hid.ts";
import { counted } from "../../io/format.ts";
import type { UsbIds } from "../../listing/usb_ids.ts";
import { classDescriptor } from "./class_descriptors.ts";
import { bcd, branch, byte, field, stringField, unparsed } from "./lsusb_lines.ts";
import type { Reports } from "./read_report_descriptors.ts";
import { reportItems } from "./report_items.ts";

export class DescriptorTree {
  readonly #strings: ReadonlyMap<number, string>;
  readonly #reports: Reports;
  readonly #ids: UsbIds;

  constructor(strings: ReadonlyMap<number, string>, reports: Reports, ids: UsbIds) {
    this.#reports = reports;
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
    const decoded = (extra: Uint8Array): string[] => classDescriptor(extra, entry.interfaceClass, this.#strings);
    return branch("Interface Descriptor", [
      field("bInterfaceNumber", entry.number),
      field("bAlternateSetting", entry.alternate),
      field("bNumEndpoints", entry.endpointCount),
      ...this.#classes("bInterface", entry.interfaceClass, entry.interfaceSubclass, entry.interfaceProtocol),
      this.#string("iInterface", entry.nameIndex),
      ...entry.extra.flatMap(decoded),
      ...this.#report(entry),
      ...entry.endpoints.flatMap((each) => endpoint(each, each.extra.flatMap(decoded))),
    ]);
  }

  #report(entry: AlternateDescriptor): string[] {
    if (entry.interfaceClass !== HID_CLASS) return [];
    const report = this.#reports.get(entry);
    if (report) return branch(`Report Descriptor (${counted(report.length, "byte")})`, reportItems(report));
    return [
      `Report Descriptor: ${
        this.#reports.has(entry) ? "(unreadable)" : "(not read, since this setting is not in use)"
      }`,
    ];
  }

  #classes(prefix: string, ...codes: [number, number, number]): string[] {
    const names = codes[0] === 0 ? [] : this.#ids.classes(...codes).with(0, className(codes[0]));
    return ["Class", "SubClass", "Protocol"].map((level, i) => field(prefix + level, byte(codes[i]), names[i]));
  }

  #string(name: string, index: number): string {
    return stringField(name, index, this.#strings);
  }
}

function endpoint(entry: EndpointDescriptor, extra: string[]): string[] {
  const { address, maxPacketSize, transactions, companion } = entry;
  return branch("Endpoint Descriptor", [
    field("bEndpointAddress", byte(address), `EP ${address & 0x0f} ${entry.direction.toUpperCase()}`),
    field("bmAttributes", byte(entry.attributes), entry.type),
    field("wMaxPacketSize", maxPacketSize, transactions > 1 ? `${transactions} in each microframe` : ""),
    field("bInterval", entry.interval),
    ...companion ? superSpeed(companion) : [],
    ...extra,
  ]);
}

function superSpeed({ maxBurst, attributes, bytesPerInterval }: CompanionDescriptor): string[] {
  return branch("SuperSpeed Companion", [
    field("bMaxBurst", maxBurst),
    field("bmAttributes", byte(attributes)),
    field("wBytesPerInterval", bytesPerInterval),
  ]);
}
