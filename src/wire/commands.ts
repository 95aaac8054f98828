// CMD_SUBMIT and CMD_UNLINK. Sequence numbers are held as signed 32-bit integers, which the engine never boxes.
import { viewOf } from "../support/bytes.ts";
import { CONTROL_IN, CONTROL_OUT, type Pipe } from "../usb/pipe.ts";
import { type Setup, writeSetup } from "../usb/setup.ts";

export const HEADER_SIZE = 48;
export const PACKET_ENTRY_SIZE = 16;

/** Where `start_frame` is, in a CMD_SUBMIT and in a RET_SUBMIT. */
export const START_FRAME_OFFSET = 28;
/** A control transfer has no use for `start_frame`. Linux returns it as it was sent, and its imitators do not. */
export const START_FRAME_MARK = 0x1234;

export const Command = { submit: 1, unlink: 2, submitReply: 3, unlinkReply: 4 } as const;
export const Flag = { shortNotOk: 0x1, isoAsap: 0x2, zeroPacket: 0x40, directionIn: 0x200 } as const;

/** What a CMD_SUBMIT says. Its reply cannot be framed without it. */
export interface Submission {
  readonly pipe: Pipe;
  readonly flags: number;
  readonly length: number;
  readonly setup: Setup | undefined;
  /** The lengths of isochronous packets. */
  readonly packets: readonly number[] | undefined;
  /** The data of an OUT transfer, or the caller's room for an IN one. */
  readonly buffer: Uint8Array | undefined;
}

/** A control transfer that reads `length` bytes, more than 0. */
export function controlRead(setup: Setup, length: number): Submission {
  return { pipe: CONTROL_IN, flags: Flag.directionIn, length, setup, packets: undefined, buffer: undefined };
}

/** A control transfer with no data. */
export function controlOrder(setup: Setup): Submission {
  return { pipe: CONTROL_OUT, flags: 0, length: 0, setup, packets: undefined, buffer: undefined };
}

export function writeSubmit(view: DataView, at: number, seqnum: number, deviceId: number, urb: Submission): void {
  const { address, period } = urb.pipe;
  view.setInt32(at, Command.submit);
  view.setInt32(at + 4, seqnum);
  view.setInt32(at + 8, deviceId);
  view.setInt32(at + 12, address >> 7);
  view.setInt32(at + 16, address & 0x0f);
  view.setInt32(at + 20, urb.flags);
  view.setInt32(at + 24, urb.length);
  view.setInt32(at + START_FRAME_OFFSET, 0);
  view.setInt32(at + 32, urb.packets === undefined ? 0 : urb.packets.length);
  view.setInt32(at + 36, period);
  if (urb.setup === undefined) zero(view, at + 40, at + HEADER_SIZE);
  else writeSetup(view, at + 40, urb.setup, urb.length);
}

export function writeUnlink(view: DataView, at: number, seqnum: number, deviceId: number, target: number): void {
  view.setInt32(at, Command.unlink);
  view.setInt32(at + 4, seqnum);
  view.setInt32(at + 8, deviceId);
  zero(view, at + 12, at + 20);
  view.setInt32(at + 20, target);
  zero(view, at + 24, at + HEADER_SIZE);
}

/** The table that ends an isochronous CMD_SUBMIT. Packets lie back to back, as usbipd-win insists. */
export function encodePacketTable(lengths: readonly number[]): Uint8Array {
  const table = new Uint8Array(lengths.length * PACKET_ENTRY_SIZE);
  const view = viewOf(table);
  let offset = 0;
  lengths.forEach((length, i) => {
    view.setInt32(i * PACKET_ENTRY_SIZE, offset);
    view.setInt32(i * PACKET_ENTRY_SIZE + 4, length);
    offset += length;
  });
  return table;
}

function zero(view: DataView, start: number, end: number): void {
  for (let at = start; at < end; at += 4) view.setInt32(at, 0);
}
