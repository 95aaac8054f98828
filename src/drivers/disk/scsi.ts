// The SCSI commands that a disk needs. Lengths are those that Linux asks for, since many disks can take no others.
import { NO_BYTES } from "../../support/bytes.ts";
import { Opcode, READ_CAPACITY_ACTION } from "../../usb/mass_storage.ts";

export interface ScsiCommand {
  /** The command descriptor block. */
  readonly bytes: readonly number[];
  readonly direction: "in" | "out";
  /** What to send, or where to receive. */
  readonly data: Uint8Array;
}

const MODE_SENSE_10 = 0x5a;
const ALL_PAGES = 0x3f;

export const TEST_UNIT_READY = withNoData([Opcode.testUnitReady, 0, 0, 0, 0, 0]);
export const START_UNIT = withNoData([Opcode.startStopUnit, 0, 0, 0, 1, 0]);
export const SYNCHRONIZE_CACHE = withNoData([Opcode.synchronizeCache10, ...bigEndian(0, 9)]);

export const inquiry = (): ScsiCommand => asking(36, [Opcode.inquiry, 0, 0, 0, 36, 0]);
export const modeSense10 = (): ScsiCommand => asking(192, [MODE_SENSE_10, 0, ALL_PAGES, ...bigEndian(192, 6), 0]);
export const modeSense6 = (): ScsiCommand => asking(192, [Opcode.modeSense6, 0, ALL_PAGES, 0, 192, 0]);
export const readCapacity10 = (): ScsiCommand => asking(8, [Opcode.readCapacity10, ...bigEndian(0, 9)]);
export const readCapacity16 = (): ScsiCommand =>
  asking(32, [Opcode.readCapacity16, READ_CAPACITY_ACTION, ...bigEndian(32, 12), 0, 0]);

/** `long` leaves room for a block number of 64 bits. */
export function requestSense({ long }: { long: boolean }): ScsiCommand {
  const length = long ? 96 : 18;
  return asking(length, [Opcode.requestSense, 0, 0, 0, length, 0]);
}

/** READ or WRITE. `long` asks for the 16-byte form, whose block numbers have 64 bits. */
export function moveBlocks(
  transfer: Pick<ScsiCommand, "direction" | "data">,
  { block, count, long }: { block: number; count: number; long: boolean },
): ScsiCommand {
  const isRead = transfer.direction === "in";
  const bytes = long
    ? [isRead ? Opcode.read16 : Opcode.write16, 0, ...bigEndian(block, 8), ...bigEndian(count, 4), 0, 0]
    : [isRead ? Opcode.read10 : Opcode.write10, 0, ...bigEndian(block, 4), 0, ...bigEndian(count, 2), 0];
  return { ...transfer, bytes };
}

/** The big-endian number in `bytes` from `start` up to `end`. */
export function numberAt(bytes: Uint8Array, start: number, end: number): number {
  return bytes.subarray(start, end).reduce((high, byte) => high * 256 + byte, 0);
}

function bigEndian(value: number, size: number): number[] {
  return Array.from({ length: size }, (_, i) => Math.floor(value / 256 ** (size - 1 - i)) % 256);
}

function withNoData(bytes: number[]): ScsiCommand {
  return { bytes, direction: "out", data: NO_BYTES };
}

function asking(length: number, bytes: number[]): ScsiCommand {
  return { bytes, direction: "in", data: new Uint8Array(length) };
}
