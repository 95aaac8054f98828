// The server's side of the URB messages. Pure: no I/O, no timers.
import { concat, NO_BYTES, viewOf } from "../support/bytes.ts";
import type { Setup } from "../usb/setup.ts";
import { Command, HEADER_SIZE, PACKET_ENTRY_SIZE } from "../wire/commands.ts";
import type { PacketReply } from "../wire/reply_parser.ts";

/** The header of a CMD_SUBMIT or a CMD_UNLINK. */
export interface CommandHeader {
  readonly command: number;
  readonly seqnum: number;
  readonly deviceId: number;
  readonly isIn: boolean;
  readonly endpoint: number;
  /** For CMD_UNLINK, the sequence number to cancel. */
  readonly flags: number;
  readonly length: number;
  readonly packetCount: number;
  readonly interval: number;
  readonly setup: Setup & { length: number };
}

/** An entry of an isochronous request's table. */
export interface PacketRequest {
  readonly offset: number;
  readonly length: number;
  readonly actualLength: number;
}

/** What a RET_SUBMIT says. */
export interface SubmitReply {
  readonly errno: number;
  readonly actualLength: number;
  readonly data?: Uint8Array;
  readonly packets?: readonly (PacketRequest & PacketReply)[];
}

export function decodeCommand(header: Uint8Array): CommandHeader {
  const view = viewOf(header);
  return {
    command: view.getInt32(0),
    seqnum: view.getInt32(4),
    deviceId: view.getInt32(8),
    isIn: view.getInt32(12) !== 0,
    endpoint: view.getUint32(16),
    flags: view.getInt32(20),
    length: view.getInt32(24),
    packetCount: view.getInt32(32),
    interval: view.getInt32(36),
    setup: {
      requestType: header[40],
      request: header[41],
      value: view.getUint16(42, true),
      index: view.getUint16(44, true),
      length: view.getUint16(46, true),
    },
  };
}

export function decodePackets(table: Uint8Array): PacketRequest[] {
  const view = viewOf(table);
  return Array.from({ length: table.length / PACKET_ENTRY_SIZE }, (_, i) => {
    const field = (at: number): number => view.getUint32(i * PACKET_ENTRY_SIZE + at);
    return { offset: field(0), length: field(4), actualLength: field(8) };
  });
}

export function encodeSubmitReply(
  seqnum: number,
  { errno, actualLength, data, packets = [] }: SubmitReply,
): Uint8Array {
  const errors = packets.filter((packet) => packet.errno !== 0).length;
  const header = words(
    [Command.submitReply, seqnum, 0, 0, 0, errno, actualLength, 0, packets.length, errors],
    HEADER_SIZE,
  );
  const table = words(packets.flatMap((packet) => [packet.offset, packet.length, packet.actualLength, packet.errno]));
  return concat([header, data ?? NO_BYTES, table]);
}

export function encodeUnlinkReply(seqnum: number, errno: number): Uint8Array {
  return words([Command.unlinkReply, seqnum, 0, 0, 0, errno], HEADER_SIZE);
}

function words(values: number[], size = values.length * 4): Uint8Array {
  const bytes = new Uint8Array(size);
  const view = viewOf(bytes);
  values.forEach((value, i) => view.setInt32(i * 4, value));
  return bytes;
}
