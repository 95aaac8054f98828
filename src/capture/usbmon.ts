// pcap with the link type LINKTYPE_USB_LINUX_MMAPPED, little-endian. Pure: no I/O, no timers.
import { NO_BYTES, viewOf } from "../support/bytes.ts";
import type { TransferType } from "../usb/descriptors.ts";
import { IN, writeSetup } from "../usb/setup.ts";
import type { Submission } from "../wire/commands.ts";
import type { PacketReply } from "../wire/reply_parser.ts";

const LINK_TYPE = 220;
/** libpcap, and so tcpdump, stops at a longer record. The data beyond it is cut, as usbmon cuts it. */
const SNAPSHOT_LENGTH = 256 << 10;
const RECORD_HEADER_SIZE = 16;
const EVENT_HEADER_SIZE = 64;
const PACKET_ENTRY_SIZE = 16;
const IN_PROGRESS = -115;
const TYPE_CODES: Record<TransferType, number> = { isochronous: 0, interrupt: 1, control: 2, bulk: 3 };

/** A submit, or with `result` a completion. */
export interface UsbmonEvent {
  /** The same for a submit and its completion. */
  readonly id: number;
  /** Milliseconds since 1970. */
  readonly time: number;
  readonly busNumber: number;
  readonly deviceNumber: number;
  readonly urb: Submission;
  readonly result?: { errno: number; actualLength: number; data: Uint8Array; packets?: PacketReply[] };
}

export function encodeFileHeader(): Uint8Array {
  const header = new Uint8Array(24);
  const view = viewOf(header);
  view.setUint32(0, 0xa1b2c3d4, true);
  view.setUint16(4, 2, true);
  view.setUint16(6, 4, true);
  view.setUint32(16, SNAPSHOT_LENGTH, true);
  view.setUint32(20, LINK_TYPE, true);
  return header;
}

export function encodeEvent(event: UsbmonEvent): Uint8Array {
  const { urb, result } = event;
  const isIn = (urb.pipe.address & IN) !== 0;
  const carriesData = isIn === (result !== undefined);
  const payload = carriesData ? payloadOf(event) : NO_BYTES;
  const table = encodePackets(event);
  const room = SNAPSHOT_LENGTH - EVENT_HEADER_SIZE - table.length;
  const data = payload.length > room ? payload.subarray(0, room) : payload;
  const size = EVENT_HEADER_SIZE + table.length + data.length;
  const wholeSize = size - data.length + payload.length;
  const seconds = Math.floor(event.time / 1000);
  const microseconds = Math.floor(event.time % 1000 * 1000);

  const record = new Uint8Array(RECORD_HEADER_SIZE + size);
  [seconds, microseconds, size, wholeSize].forEach((field, i) => viewOf(record).setUint32(4 * i, field, true));
  const body = record.subarray(RECORD_HEADER_SIZE);
  const view = viewOf(body);
  const setup = result ? undefined : urb.setup;
  view.setBigUint64(0, BigInt(event.id), true);
  body[8] = code(result ? "C" : "S");
  body[9] = TYPE_CODES[urb.pipe.type];
  body[10] = urb.pipe.address;
  body[11] = event.deviceNumber;
  view.setUint16(12, event.busNumber, true);
  body[14] = setup ? 0 : code("-");
  body[15] = carriesData ? 0 : code(isIn ? "<" : ">");
  view.setBigUint64(16, BigInt(seconds), true);
  view.setInt32(24, microseconds, true);
  view.setInt32(28, result ? result.errno : IN_PROGRESS, true);
  view.setUint32(32, result ? result.actualLength : urb.length, true);
  view.setUint32(36, table.length + data.length, true);
  if (setup) writeSetup(view, 40, setup, urb.length);
  if (urb.packets) {
    view.setInt32(40, result?.packets?.filter(({ errno }) => errno !== 0).length ?? 0, true);
    view.setInt32(44, urb.packets.length, true);
    view.setUint32(60, urb.packets.length, true);
  }
  view.setInt32(48, urb.pipe.period, true);
  view.setUint32(56, urb.flags, true);
  body.set(table, EVENT_HEADER_SIZE);
  if (data.length > 0) body.set(data, EVENT_HEADER_SIZE + table.length);
  return record;
}

/** usbmon shows received isochronous packets at their submitted offsets, where USB/IP closes the gaps. */
function payloadOf({ urb, result }: UsbmonEvent): Uint8Array {
  if (!result) return urb.buffer ?? NO_BYTES;
  if (!result.packets) return result.data;
  const spread = new Uint8Array(urb.length);
  let [from, to, end] = [0, 0, 0];
  result.packets.forEach(({ actualLength }, i) => {
    spread.set(result.data.subarray(from, from += actualLength), to);
    if (actualLength > 0) end = to + actualLength;
    to += urb.packets![i];
  });
  return spread.subarray(0, end);
}

function encodePackets({ urb, result }: UsbmonEvent): Uint8Array {
  const table = new Uint8Array((urb.packets?.length ?? 0) * PACKET_ENTRY_SIZE);
  const view = viewOf(table);
  let offset = 0;
  urb.packets?.forEach((length, i) => {
    const outcome = result?.packets?.[i] ?? { errno: result?.errno ?? 0, actualLength: result ? 0 : length };
    view.setInt32(i * PACKET_ENTRY_SIZE, outcome.errno, true);
    view.setUint32(i * PACKET_ENTRY_SIZE + 4, offset, true);
    view.setUint32(i * PACKET_ENTRY_SIZE + 8, outcome.actualLength, true);
    offset += length;
  });
  return table;
}

function code(character: string): number {
  return character.charCodeAt(0);
}
