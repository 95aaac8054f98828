import { hex, hexBytes } from "../../support/text.ts";

const ROW_SIZE = 16;
const DIGITS = "0123456789abcdef";
const UNITS = ["B", "KiB", "MiB", "GiB", "TiB"];

/** In the manner of `hexdump -C`, numbered from `offset`. */
export function hexDump(data: Uint8Array, offset = 0): string[] {
  return Array.from({ length: Math.ceil(data.length / ROW_SIZE) }, (_, row) => {
    const bytes = data.subarray(row * ROW_SIZE, (row + 1) * ROW_SIZE);
    const text = String.fromCharCode(...bytes).replace(/[^ -~]/g, ".");
    return `${hex(offset + row * ROW_SIZE, 8)}  ${hexBytes(bytes).padEnd(ROW_SIZE * 3)} |${text}|`;
  });
}

/** `dead01`. Fast enough for a stream of data. */
export function hexString(data: Uint8Array): string {
  const digits = new Uint8Array(2 * data.length);
  for (let i = 0; i < data.length; i++) {
    digits[2 * i] = DIGITS.charCodeAt(data[i] >> 4);
    digits[2 * i + 1] = DIGITS.charCodeAt(data[i] & 0x0f);
  }
  return new TextDecoder().decode(digits);
}

/** `1.5 MiB`. */
export function sizeText(bytes: number): string {
  const unit = Math.min(Math.floor(Math.log2(Math.max(bytes, 1)) / 10), UNITS.length - 1);
  return `${(bytes / 1024 ** unit).toFixed(unit === 0 ? 0 : 1)} ${UNITS[unit]}`;
}

/** `1 byte`, `1,024 bytes`. */
export function counted(count: number, noun: string): string {
  return `${String(count).replace(/\B(?=(\d{3})+$)/g, ",")} ${noun}${count === 1 ? "" : "s"}`;
}

/** `12 s`, `3 min 20 s`, `2 h 5 min`. */
export function timeText(seconds: number): string {
  const whole = Math.ceil(seconds);
  const minutes = Math.floor(whole / 60);
  if (minutes === 0) return `${whole} s`;
  return minutes < 60 ? `${minutes} min ${whole % 60} s` : `${Math.floor(minutes / 60)} h ${minutes % 60} min`;
}
