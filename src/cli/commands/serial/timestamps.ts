import { concat } from "../../../support/bytes.ts";

const LF = 0x0a;

/** Puts the local time, as `HH:MM:SS.mmm`, before each line. It is the time at which the line's first byte came. */
export class Timestamps {
  #isMidLine = false;

  add(chunk: Uint8Array, now: Date): Uint8Array {
    const stamp = new TextEncoder().encode(timestamp(now));
    const parts: Uint8Array[] = [];
    for (let start = 0, end; start < chunk.length; start = end) {
      end = chunk.indexOf(LF, start) + 1 || chunk.length;
      if (!this.#isMidLine) parts.push(stamp);
      parts.push(chunk.subarray(start, end));
      this.#isMidLine = chunk[end - 1] !== LF;
    }
    return concat(parts);
  }
}

/** With a space after it. */
function timestamp(now: Date): string {
  return `${now.toTimeString().slice(0, 8)}.${String(now.getMilliseconds()).padStart(3, "0")} `;
}
