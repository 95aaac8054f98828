import { NO_BYTES, NO_DATA, sum, viewOf } from "../support/bytes.ts";
import { UsbipError } from "../support/errors.ts";
import { hexBytes } from "../support/text.ts";
import { IN } from "../usb/setup.ts";
import { Command, HEADER_SIZE, PACKET_ENTRY_SIZE, START_FRAME_OFFSET, type Submission } from "./commands.ts";
import { Errno } from "./errno.ts";

/** What it takes to find the end of a RET_SUBMIT. */
export type Framing = Pick<Submission, "pipe" | "length" | "packets" | "buffer">;

/** The server's word on one isochronous packet. */
export interface PacketReply {
  readonly errno: number;
  readonly actualLength: number;
}

/** The receiver of whole replies. */
export interface ReplyHandler {
  /** How the reply to this CMD_SUBMIT is framed, or `undefined` if none is due. */
  framingOf(seqnum: number): Framing | undefined;
  onSubmitReply(seqnum: number, errno: number, actualLength: number, data: Uint8Array, packets?: PacketReply[]): void;
  onUnlinkReply(seqnum: number, errno: number): void;
}

/** A RET_SUBMIT whose data or packet table is still arriving. */
interface Unfinished {
  readonly seqnum: number;
  readonly errno: number;
  readonly actualLength: number;
  readonly framing: Framing;
  data: Uint8Array;
  readonly table: Uint8Array;
  /** Bytes of `data`, and then of `table`, that are there. */
  received: number;
}

/** Turns a byte stream, cut anywhere, into replies. It allocates nothing on a server's word before checking it. */
export class ReplyParser {
  /** The `start_frame` of the newest RET_SUBMIT. */
  startFrame = 0;
  readonly #handler: ReplyHandler;
  readonly #splitHeader = new Uint8Array(HEADER_SIZE);
  readonly #splitHeaderView = viewOf(this.#splitHeader);
  #splitHeaderSize = 0;
  #unfinished: Unfinished | undefined;

  constructor(handler: ReplyHandler) {
    this.#handler = handler;
  }

  /** The sequence number of the reply that is only partly there, if any. */
  get arriving(): number | undefined {
    return this.#unfinished?.seqnum;
  }

  /** If the reply to `seqnum` is partly there, the rest of it goes into a copy, and not into the caller's buffer. */
  releaseBuffer(seqnum: number): void {
    if (this.#unfinished?.seqnum === seqnum) this.#unfinished.data = this.#unfinished.data.slice();
  }

  /** Hands over every reply that the first `end` bytes of `input` complete. Throws if framing is lost. */
  push(input: DataView, end: number): void {
    const { buffer, byteOffset } = input;
    for (let at = 0; at < end;) {
      if (this.#unfinished === undefined && this.#splitHeaderSize === 0 && end - at >= HEADER_SIZE) {
        at += HEADER_SIZE + this.#parse(input, at, buffer, byteOffset + at + HEADER_SIZE, end - at - HEADER_SIZE);
      } else {
        const rest = new Uint8Array(buffer, byteOffset + at, end - at);
        at += this.#unfinished ? this.#continueBody(this.#unfinished, rest) : this.#continueHeader(rest);
      }
    }
  }

  /** Acts on the header at `at`. Returns how many of the `available` bytes at `bodyAt` in `buffer` it used. */
  #parse(header: DataView, at: number, buffer: ArrayBufferLike, bodyAt: number, available: number): number {
    const command = header.getInt32(at);
    const seqnum = header.getInt32(at + 4);
    const errno = header.getInt32(at + 20);
    if (command !== Command.submitReply) {
      if (command !== Command.unlinkReply) throw broken(`an unknown command, ${command >>> 0}`, header, at);
      this.#handler.onUnlinkReply(seqnum, errno);
      return 0;
    }

    const framing = this.#handler.framingOf(seqnum);
    if (framing === undefined) {
      throw broken(`a RET_SUBMIT with the unknown sequence number ${seqnum >>> 0}`, header, at);
    }
    const actualLength = header.getInt32(at + 24);
    this.startFrame = header.getInt32(at + START_FRAME_OFFSET);
    if (actualLength < 0 || actualLength > framing.length) {
      throw broken(`a length of ${actualLength} for a transfer of ${framing.length} bytes`, header, at);
    }
    // The packet count of any other transfer is junk on some servers, and is not read.
    const table = framing.packets === undefined ? NO_BYTES : roomForTable(framing.packets.length, header, at);
    const dataSize = framing.pipe.address & IN ? actualLength : 0;
    const data = roomForData(framing, dataSize);

    if (framing.packets === undefined && dataSize <= available) {
      if (dataSize > 0) data.set(new Uint8Array(buffer, bodyAt, dataSize));
      this.#handler.onSubmitReply(seqnum, errno, actualLength, data);
      return dataSize;
    }
    this.#unfinished = { seqnum, errno, actualLength, framing, data, table, received: 0 };
    return this.#continueBody(this.#unfinished, new Uint8Array(buffer, bodyAt, available));
  }

  #continueHeader(input: Uint8Array): number {
    const used = fill(this.#splitHeader, this.#splitHeaderSize, input);
    this.#splitHeaderSize = (this.#splitHeaderSize + used) % HEADER_SIZE;
    if (this.#splitHeaderSize === 0) this.#parse(this.#splitHeaderView, 0, NO_BYTES.buffer, 0, 0);
    return used;
  }

  #continueBody(reply: Unfinished, input: Uint8Array): number {
    const { data, table, framing, received } = reply;
    let used = received < data.length ? fill(data, received, input) : 0;
    if (received + used >= data.length) used += fill(table, received + used - data.length, input.subarray(used));
    reply.received += used;
    if (reply.received === data.length + table.length) {
      this.#unfinished = undefined;
      const packets = framing.packets && decodePacketTable(table, framing.packets);
      if (packets && framing.pipe.address & IN) checkPacketTotal(packets, table, data.length);
      this.#handler.onSubmitReply(reply.seqnum, reply.errno, reply.actualLength, data, packets);
    }
    return used;
  }
}

function roomForData({ pipe, buffer, length }: Framing, size: number): Uint8Array {
  if (!(pipe.address & IN)) return NO_DATA;
  // A buffer that its owner has detached or shrunk meanwhile costs only its own URB the saved allocation.
  if (buffer === undefined || buffer.length < length) return new Uint8Array(size);
  return buffer.length === size ? buffer : buffer.subarray(0, size);
}

function roomForTable(submitted: number, header: DataView, at: number): Uint8Array {
  const count = header.getInt32(at + 32);
  // -1 is the specification's way to say "no packets".
  if (count < -1 || count > submitted) throw broken(`${count} isochronous packets for ${submitted}`, header, at);
  return new Uint8Array(Math.max(count, 0) * PACKET_ENTRY_SIZE);
}

/** One result for each packet submitted. Those that the server left out count as not transferred. */
function decodePacketTable(table: Uint8Array, lengths: readonly number[]): PacketReply[] {
  const view = viewOf(table);
  const total = sum(lengths);
  return lengths.map((length, i) => {
    const at = i * PACKET_ENTRY_SIZE;
    if (at >= table.length) return { errno: Errno.skipped, actualLength: 0 };
    const offset = view.getUint32(at);
    const actualLength = view.getInt32(at + 8);
    if (actualLength < 0 || actualLength > length || offset + actualLength > total) {
      throw broken(`${actualLength} bytes at offset ${offset} for isochronous packet ${i}, of ${length}`, view, at);
    }
    return { errno: view.getInt32(at + 12), actualLength };
  });
}

function checkPacketTotal(packets: PacketReply[], table: Uint8Array, received: number): void {
  const total = sum(packets.map(({ actualLength }) => actualLength));
  if (table.length === 0 || total === received) return;
  throw broken(`isochronous packets that add up to ${total} bytes, with ${received} bytes of data`, viewOf(table), 0);
}

/** Copies as much of `source` as fits into `target` from `at` on, and returns how much that was. */
function fill(target: Uint8Array, at: number, source: Uint8Array): number {
  const size = Math.min(target.length - at, source.length);
  if (size > 0) target.set(size === source.length ? source : source.subarray(0, size), at);
  return size;
}

function broken(fault: string, view: DataView, at: number): UsbipError {
  const bytes = new Uint8Array(view.buffer, view.byteOffset + at, Math.min(HEADER_SIZE, view.byteLength - at));
  return new UsbipError("protocol", `the server sent ${fault}. Its bytes were ${hexBytes(bytes)}.`);
}
