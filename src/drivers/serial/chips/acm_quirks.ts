// The devices that Linux's cdc-acm knows by their ids, where their descriptors are not enough.

import { usbId } from "../../../support/text.ts";

const ids = (list: string): string[] => list.trim().split(/\s+/);

/** The control and data interfaces of devices whose union is missing or wrong. */
export const FIXED_PAIRS: ReadonlyMap<string, readonly number[]> = new Map([
  ...ids(`
    0482:0203 0572:1321 0572:1324 0572:1328 0572:1329 0572:1340 0572:1349 05f9:4002 076d:0006 079b:000f 0803:3095
    0870:0001 09d8:0320 0c26:0020 0ca6:a050 0e8d:0003 0e8d:3329 1576:03b1 17ef:7000 1965:0017 1965:0018 1bbb:0003
    22b8:2d92 22b8:2d93 22b8:2d95 22b8:2d96 22b8:2d97 22b8:2d99 22b8:2d9a 22b8:7000 fff0:0100
  `).map((id): [string, number[]] => [id, [0, 1]]),
  ["04b8:0d12", [1, 2]],
]);

/** Their control interfaces need not have ACM's class codes. */
export const ACM_BY_IDS: ReadonlySet<string> = new Set(
  ids("03eb:0030 04e8:6651 1519:0452 2184:001c 2184:0036 22b8:2d91 22b8:6425"),
);

/** Nokia's phones have a second port with the protocol code of RNDIS. */
export const HAS_VENDOR_PORTS: ReadonlySet<number> = new Set([0x0421]);

/** Their endpoints carry nothing until their halts have been cleared. */
export const STARTS_HALTED: ReadonlySet<string> = new Set(["2912:0001"]);

/** Whether a device with these ids has a port, though its classes may not say so. */
export function isKnownAcm(device: { vendorId: number; productId: number }): boolean {
  return FIXED_PAIRS.has(usbId(device)) || ACM_BY_IDS.has(usbId(device));
}
