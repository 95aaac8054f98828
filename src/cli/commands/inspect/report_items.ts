// A HID report descriptor, an item to a line. The names are those of HID 1.11 and the HID Usage Tables.
import { type Item, itemsOf, toSigned } from "../../../drivers/hid/items.ts";
import { hex, hexBytes } from "../../../support/text.ts";

/** A descriptor can nest for as long as it is. */
const MAX_INDENT = 12;
const FIRST_VENDOR_PAGE = 0xff00;

const COLLECTIONS = ["Physical", "Application", "Logical", "Report", "Named Array", "Usage Switch", "Usage Modifier"];
/** For each bit of a main item, its name when clear and when set. */
const FLAGS = [
  ["Data", "Constant"],
  ["Array", "Variable"],
  ["Absolute", "Relative"],
  ...["Wrap", "Non Linear", "No Preferred", "Null State", "Volatile", "Buffered Bytes"].map((name) => ["", name]),
];

const PAGES: Record<number, string> = {
  0x01: "Generic Desktop",
  0x02: "Simulation",
  0x05: "Game",
  0x06: "Generic Device",
  0x07: "Keyboard/Keypad",
  0x08: "LED",
  0x09: "Button",
  0x0a: "Ordinal",
  0x0b: "Telephony",
  0x0c: "Consumer",
  0x0d: "Digitizers",
  0x0f: "Physical Input Device",
  0x20: "Sensors",
  0x84: "Power",
  0x85: "Battery System",
  0x8c: "Barcode Scanner",
  0x8d: "Scales",
  0xf1d0: "FIDO Alliance",
};

/** The commonest usages, by page. */
const USAGES: Record<number, Record<number, string>> = {
  0x01: {
    0x01: "Pointer",
    0x02: "Mouse",
    0x04: "Joystick",
    0x05: "Gamepad",
    0x06: "Keyboard",
    0x07: "Keypad",
    ...numbered(0x30, ["X", "Y", "Z", "Rx", "Ry", "Rz", "Slider", "Dial", "Wheel", "Hat Switch"]),
    0x80: "System Control",
  },
  0x08: numbered(0x01, ["Num Lock", "Caps Lock", "Scroll Lock", "Compose", "Kana"]),
  0x0c: { 0x01: "Consumer Control" },
  0x0d: numbered(0x01, ["Digitizer", "Pen", "Light Pen", "Touch Screen", "Touch Pad"]),
  0xf1d0: { 0x01: "U2F Authenticator Device", 0x20: "Input Report Data", 0x21: "Output Report Data" },
};

/** The global items that the meaning of others depends on. */
interface ItemContext {
  page: number;
  /** A maximum is signed only if its minimum is negative. */
  logicalIsSigned: boolean;
  physicalIsSigned: boolean;
}

export function reportItems(descriptor: Uint8Array): string[] {
  let globals: ItemContext = { page: 0, logicalIsSigned: false, physicalIsSigned: false };
  const pushed: ItemContext[] = [];
  let depth = 0;
  return Array.from(itemsOf(descriptor), (item) => {
    const { name, value, signed } = item;
    if (name === "Usage Page") globals.page = value;
    if (name === "Logical Minimum") globals.logicalIsSigned = signed < 0;
    if (name === "Physical Minimum") globals.physicalIsSigned = signed < 0;
    if (name === "Push") pushed.push({ ...globals });
    if (name === "Pop") globals = pushed.pop() ?? globals;
    if (name === "End Collection" && depth > 0) depth--;
    const [indent, data] = ["  ".repeat(Math.min(depth, MAX_INDENT)), dataText(item, globals)];
    if (name === "Collection") depth++;
    return `${hexBytes(item.bytes).padEnd(15)} ${indent}${name}${data === undefined ? "" : ` (${data})`}`;
  });
}

function dataText({ name, value, signed, bytes }: Item, globals: ItemContext): string | number | undefined {
  switch (name) {
    case "Input":
    case "Output":
    case "Feature":
      return FLAGS.map((names, bit) => names[value >> bit & 1]).filter(Boolean).join(", ");
    case "Collection":
      return COLLECTIONS[value] ?? number(value);
    case "Usage Page":
      return pageText(value);
    case "Usage":
    case "Usage Minimum":
    case "Usage Maximum":
      // With four bytes it has a page of its own.
      return bytes.length === 5
        ? `${pageText(value >>> 16)}: ${usageText(value >>> 16, value & 0xffff)}`
        : usageText(globals.page, value);
    case "Logical Minimum":
    case "Physical Minimum":
      return signed;
    case "Logical Maximum":
      return globals.logicalIsSigned ? signed : value;
    case "Physical Maximum":
      return globals.physicalIsSigned ? signed : value;
    case "Unit Exponent":
      return value < 16 ? toSigned(value, 4) : signed;
    case "Unit":
      return number(value);
    case "End Collection":
    case "Push":
    case "Pop":
    case "Reserved":
    case "Long Item":
    case "Truncated":
      return undefined;
    default:
      return value;
  }
}

function pageText(page: number): string {
  return PAGES[page] ?? (page >= FIRST_VENDOR_PAGE ? `Vendor Defined ${number(page)}` : number(page));
}

function usageText(page: number, usage: number): string {
  return USAGES[page]?.[usage] ?? number(usage);
}

function number(value: number): string {
  return `0x${hex(value, value > 0xff ? 4 : 2)}`;
}

function numbered(first: number, names: string[]): Record<number, string> {
  return Object.fromEntries(names.map((name, i) => [first + i, name]));
}
