const CLASS_NAMES = new Map([
  [0x01, "audio"],
  [0x02, "communications"],
  [0x03, "HID"],
  [0x05, "physical"],
  [0x06, "image"],
  [0x07, "printer"],
  [0x08, "mass storage"],
  [0x09, "hub"],
  [0x0a, "CDC data"],
  [0x0b, "smart card"],
  [0x0d, "content security"],
  [0x0e, "video"],
  [0x0f, "personal healthcare"],
  [0x10, "audio/video"],
  [0x11, "billboard"],
  [0x12, "Type-C bridge"],
  [0xdc, "diagnostic"],
  [0xe0, "wireless"],
  [0xef, "miscellaneous"],
  [0xfe, "application-specific"],
  [0xff, "vendor-specific"],
]);

/** What a device or interface class code stands for. */
export function className(code: number): string {
  return CLASS_NAMES.get(code) ?? `class ${code}`;
}

/** The classes of some interfaces, each named once. */
export function classNames(interfaces: readonly { interfaceClass: number }[]): string[] {
  return [...new Set(interfaces.map(({ interfaceClass }) => className(interfaceClass)))];
}
