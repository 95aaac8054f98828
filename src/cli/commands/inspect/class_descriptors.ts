// The class-specific descriptors of CDC (1.2, with its PSTN, ECM, NCM, WMC and MBIM subclasses) and of HID (1.11).
import { sum } from "../../../support/bytes.ts";
import { hex, hexBytes } from "../../../support/text.ts";
import { CdcClass, CS_INTERFACE } from "../../../usb/cdc.ts";
import type { AlternateDescriptor } from "../../../usb/descriptors.ts";
import { HID_CLASS, HidDescriptorType } from "../../../usb/hid.ts";
import { bcd, branch, byte, field, stringField, unparsed } from "./lsusb_lines.ts";

/** A field's name, whose prefix says how it is shown; its size; and the names of its values, or of its bits. */
type Field = [name: string, size: number, meanings?: readonly string[]];

interface Layout {
  readonly title: string;
  readonly fields: Field[];
  /** These follow, any number of times. */
  readonly repeated?: Field[];
}

const ACM_ABILITIES = ["comm features", "line coding and serial state", "sends break", "network connection"];
const NCM_ABILITIES = [
  "packet filter",
  "net address",
  "encapsulated commands",
  "max datagram size",
  "CRC mode",
  "8-byte NTB input size",
];

/** By subtype. */
const CDC: Record<number, Layout> = {
  0x00: { title: "CDC Header", fields: [["bcdCDC", 2]] },
  0x01: {
    title: "CDC Call Management",
    fields: [["bmCapabilities", 1, ["call management", "over the data interface"]], ["bDataInterface", 1]],
  },
  0x02: { title: "CDC ACM", fields: [["bmCapabilities", 1, ACM_ABILITIES]] },
  0x06: { title: "CDC Union", fields: [["bControlInterface", 1]], repeated: [["bSubordinateInterface", 1]] },
  0x07: { title: "CDC Country Selection", fields: [["iCountryCodeRelDate", 1]], repeated: [["wCountryCode", 2]] },
  0x0f: {
    title: "CDC Ethernet",
    fields: [["iMACAddress", 1], ["bmEthernetStatistics", 4], ["wMaxSegmentSize", 2], ["wNumberMCFilters", 2], [
      "bNumberPowerFilters",
      1,
    ]],
  },
  0x11: { title: "CDC Wireless Handset Control", fields: [["bcdVersion", 2]] },
  0x12: { title: "CDC Mobile Direct Line", fields: [["bcdVersion", 2]] },
  0x14: { title: "CDC Device Management", fields: [["bcdVersion", 2], ["wMaxCommand", 2]] },
  0x15: { title: "CDC OBEX", fields: [["bcdVersion", 2]] },
  0x1a: { title: "CDC NCM", fields: [["bcdNcmVersion", 2], ["bmNetworkCapabilities", 1, NCM_ABILITIES]] },
  0x1b: {
    title: "CDC MBIM",
    fields: [["bcdMBIMVersion", 2], ["wMaxControlMessage", 2], ["bNumberFilters", 1], ["bMaxFilterSize", 1], [
      "wMaxSegmentSize",
      2,
    ], ["bmNetworkCapabilities", 1, NCM_ABILITIES]],
  },
  0x1c: {
    title: "CDC MBIM Extended",
    fields: [["bcdMBIMExtendedVersion", 2], ["bMaxOutstandingCommandMessages", 1], ["wMTU", 2]],
  },
};

const HID: Layout = {
  title: "HID Descriptor",
  fields: [["bcdHID", 2], ["bCountryCode", 1, ["not localized"]], ["bNumDescriptors", 1]],
  repeated: [["bDescriptorType", 1, Object.assign([], { [HidDescriptorType.report]: "Report", 0x23: "Physical" })], [
    "wDescriptorLength",
    2,
  ]],
};

/** One that follows an interface or its endpoints. What is not known, or is too short, is shown as bytes. */
export function classDescriptor(
  entry: Uint8Array,
  interfaceClass: number,
  strings: ReadonlyMap<number, string>,
): string[] {
  const isHid = interfaceClass === HID_CLASS && entry[1] === HidDescriptorType.hid;
  const layout = isHid ? HID : isCdc(entry, interfaceClass) ? CDC[entry[2]] : undefined;
  let rest = entry.subarray(isHid ? 2 : 3);
  const fits = (fields: Field[]): boolean => rest.length >= sum(fields.map(([, size]) => size));
  const take = (fields: Field[]): string[] =>
    fields.map((shape) => {
      const value = rest.subarray(0, shape[1]).reduceRight((high, low) => high * 256 + low, 0);
      rest = rest.subarray(shape[1]);
      return shown(shape, value, strings);
    });
  if (!layout || !fits(layout.fields)) return [unparsed(entry)];
  const lines = take(layout.fields);
  while (layout.repeated && fits(layout.repeated)) lines.push(...take(layout.repeated));
  return branch(layout.title, rest.length > 0 ? [...lines, `Further bytes: ${hexBytes(rest)}`] : lines);
}

/** The strings that only an interface's class-specific descriptors name: a MAC address, or a date. */
export function classStringIndexes({ interfaceClass, extra }: AlternateDescriptor): number[] {
  const namesString = (entry: Uint8Array): boolean =>
    isCdc(entry, interfaceClass) && entry.length > 3 && /^i[A-Z]/.test(CDC[entry[2]]?.fields[0][0] ?? "");
  return extra.filter(namesString).map((entry) => entry[3]);
}

/** Some devices put them after the data interface. */
function isCdc(entry: Uint8Array, interfaceClass: number): boolean {
  return entry[1] === CS_INTERFACE && (interfaceClass === CdcClass.communications || interfaceClass === CdcClass.data);
}

function shown([name, size, meanings = []]: Field, value: number, strings: ReadonlyMap<number, string>): string {
  if (name.startsWith("bcd")) return field(name, bcd(value));
  if (name.startsWith("i")) return stringField(name, value, strings);
  if (!name.startsWith("bm")) return field(name, name === "bDescriptorType" ? byte(value) : value, meanings[value]);
  return field(name, `0x${hex(value, 2 * size)}`, meanings.filter((_, bit) => value >> bit & 1).join(", "));
}
