/** Controls, line separators, and the marks that reorder a line. */
export const UNPRINTABLE = /[\p{Cc}\p{Bidi_Control}\p{Zl}\p{Zp}]/gu;

/** `text` with every character that could steer a terminal spelled as an escape. */
export function printable(text: string): string {
  return text.replace(UNPRINTABLE, (character) => {
    const code = character.charCodeAt(0);
    return code < 0x100 ? `\\x${hex(code, 2)}` : `\\u${hex(code, 4)}`;
  });
}

/** Lower-case hexadecimal, padded to `digits`, with no prefix. */
export function hex(value: number, digits: number): string {
  return value.toString(16).padStart(digits, "0");
}

/** Bytes as `de ad be ef`. */
export function hexBytes(bytes: Uint8Array): string {
  return Array.from(bytes, (byte) => hex(byte, 2)).join(" ");
}

/** An endpoint address as `0x81`. */
export function endpointName(address: number): string {
  return `0x${hex(address, 2)}`;
}

/** A device's identity as `1209:0001`. */
export function usbId(device: { vendorId: number; productId: number }): string {
  return `${hex(device.vendorId, 4)}:${hex(device.productId, 4)}`;
}

/** Items for a message: the first few, or `none`. */
export function listed(items: readonly (string | number)[]): string {
  const shown = 12;
  const rest = items.length > shown ? ` and ${items.length - shown} more` : "";
  return items.length === 0 ? "none" : items.slice(0, shown).join(", ") + rest;
}
