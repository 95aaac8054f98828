// The items that a report descriptor is made of: HID 1.11, 6.2.2.

/** By an item's first byte, without the two bits of its size. */
const NAMES = {
  0x80: "Input",
  0x90: "Output",
  0xb0: "Feature",
  0xa0: "Collection",
  0xc0: "End Collection",
  0x04: "Usage Page",
  0x14: "Logical Minimum",
  0x24: "Logical Maximum",
  0x34: "Physical Minimum",
  0x44: "Physical Maximum",
  0x54: "Unit Exponent",
  0x64: "Unit",
  0x74: "Report Size",
  0x84: "Report ID",
  0x94: "Report Count",
  0xa4: "Push",
  0xb4: "Pop",
  0x08: "Usage",
  0x18: "Usage Minimum",
  0x28: "Usage Maximum",
  0x38: "Designator Index",
  0x48: "Designator Minimum",
  0x58: "Designator Maximum",
  0x78: "String Index",
  0x88: "String Minimum",
  0x98: "String Maximum",
  0xa8: "Delimiter",
} as const;

const LONG_ITEM = 0xfe;
const DATA_SIZES = [0, 1, 2, 4];

export interface Item {
  /** `"Truncated"` is an item that the descriptor ends in the middle of. */
  readonly name: typeof NAMES[keyof typeof NAMES] | "Reserved" | "Long Item" | "Truncated";
  /** The whole item, its first byte included. */
  readonly bytes: Uint8Array;
  /** The data as an unsigned number. */
  readonly value: number;
  /** The data as a two's complement number. */
  readonly signed: number;
}

/** Every byte of `descriptor` is in exactly one item. */
export function* itemsOf(descriptor: Uint8Array): Generator<Item> {
  for (let at = 0; at < descriptor.length;) {
    const prefix = descriptor[at];
    const length = prefix === LONG_ITEM ? 3 + (descriptor[at + 1] ?? 0) : 1 + DATA_SIZES[prefix & 3];
    const bytes = descriptor.subarray(at, at += length);
    if (bytes.length < length) yield { name: "Truncated", bytes, value: 0, signed: 0 };
    else if (prefix === LONG_ITEM) yield { name: "Long Item", bytes, value: 0, signed: 0 };
    else {
      const value = bytes.subarray(1).reduceRight((high, byte) => high * 256 + byte, 0);
      const name = NAMES[(prefix & 0xfc) as keyof typeof NAMES] ?? "Reserved";
      yield { name, bytes, value, signed: toSigned(value, 8 * (length - 1)) };
    }
  }
}

/** The low `bits` of `value`, as a two's complement number. */
export function toSigned(value: number, bits: number): number {
  return value << 32 - bits >> 32 - bits;
}
