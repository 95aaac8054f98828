// The answer to MODE SENSE: a header, block descriptors, and then pages (SPC-4, 7.5).
import { numberAt } from "./scsi.ts";

const WRITE_PROTECTED = 0x80;
const CACHING_PAGE = 0x08;
const WRITE_CACHE_ENABLED = 0x04;
const HAS_SUBPAGE = 0x40;

export interface Mode {
  readonly isProtected: boolean;
  readonly hasWriteCache: boolean;
}

/** What Linux assumes of a disk that does not say. */
export const ASSUMED_MODE: Mode = { isProtected: false, hasWriteCache: false };

/** `headerSize` is 4 for MODE SENSE(6), and 8 for MODE SENSE(10). Gives nothing if even the lock is not in `data`. */
export function parseMode(data: Uint8Array, headerSize: 4 | 8): Mode | undefined {
  const flags = data.at(headerSize === 4 ? 2 : 3);
  if (flags === undefined) return undefined;
  let at = headerSize + numberAt(data, headerSize === 4 ? 3 : 6, headerSize);
  while (at < data.length && (data[at] & 0x7f) !== CACHING_PAGE) {
    at += data[at] & HAS_SUBPAGE ? 4 + numberAt(data, at + 2, at + 4) : 2 + numberAt(data, at + 1, at + 2);
  }
  return { isProtected: (flags & WRITE_PROTECTED) !== 0, hasWriteCache: (data[at + 2] & WRITE_CACHE_ENABLED) !== 0 };
}
