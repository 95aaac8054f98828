// The options of the streams, and what they come to on an endpoint. An error's message is a reason, to be put in
// context.
import type { Urb, UrbRequest } from "../anchor/urb.ts";
import type { Connection } from "../connection/connection.ts";
import { checkInteger, invalid, quoted } from "../support/checks.ts";
import type { PacketCompletion } from "../support/completion.ts";
import { MAX_ISO_PACKETS, MAX_PENDING_URBS } from "../support/limits.ts";
import { reportUncaught } from "../support/report_uncaught.ts";
import { endpointName } from "../support/text.ts";
import type { Pipe } from "../usb/pipe.ts";
import { IN } from "../usb/setup.ts";

const DEFAULT_SIZE = 16 << 10;
/** Milliseconds of packets in an isochronous transfer. */
const TRANSFER_TIME = 8;
/** Milliseconds of packets in flight besides two round trips', for which either end may be busy. */
const RESERVE_TIME = 120;
/** A controller schedules only so far ahead, often 1 s or half that, and Linux drops the connection beyond it. */
const MAX_TIME_AHEAD = 480;

/** Options of `Device.readable`. */
export interface ReadableOptions {
  /**
   * Bytes in each transfer, rounded up to whole packets: by default 16 KiB, or one service interval's worth on an
   * interrupt endpoint, or 8 ms' worth on an isochronous one. A transfer ends when it is full or, unless it is
   * isochronous, when the device sends a short packet.
   */
  size?: number;
  /** Transfers in flight or waiting to be read. By default as many as the link needs: 8, or more up to 4 MiB. */
  depth?: number;
  /** Isochronous: called just before a packet that failed is read. `index` counts the stream's chunks from 0. */
  onPacketError?(packet: PacketCompletion, index: number): void;
}

/** Options of `Device.writable`. */
export interface WritableOptions {
  /** Transfers in flight. By default as many as the link needs: 8, or more up to 4 MiB. */
  depth?: number;
  /**
   * Isochronous: a longer chunk is cut into packets of this many bytes. By default the most that the endpoint takes.
   */
  packetSize?: number;
  /** Isochronous: called for a packet that failed. `index` counts the stream's packets from 0. */
  onPacketError?(packet: PacketCompletion, index: number): void;
}

/** What a stream needs of its device. */
export interface StreamLinks {
  readonly device: {
    readonly maxTransferSize: number;
    submit(request: UrbRequest): Urb;
    onClose(listener: (refusal: unknown) => void): () => void;
  };
  readonly connection: Connection;
  /** Whether the connection sends each unlink at once, even into a flow of data. */
  readonly unlinksAtOnce: boolean;
}

/** A stream's endpoint, and its options once checked. */
export interface StreamPlan {
  readonly endpoint: number;
  /** The most bytes in a transfer. */
  readonly size: number;
  readonly depth: number | undefined;
  readonly isochronous?: IsochronousPlan;
}

/** What an isochronous stream has besides. */
export interface IsochronousPlan {
  readonly packetSize: number;
  readonly packetsPerTransfer: number;
  /** The depth that misses no interval, for a stream that was given none. */
  readonly usualDepth: number;
  /** Never throws. */
  onPacketError(packet: PacketCompletion, index: number): void;
}

export function planReadable(links: StreamLinks, pipe: Pipe, options: ReadableOptions): StreamPlan {
  checkDirection(pipe, "IN");
  const { address: endpoint, type, maxPacketSize, capacity } = pipe;
  if (type === "isochronous") return planIsochronous(links, pipe, { ...options, packetSize: capacity });
  const largest = inWholePackets(links.device.maxTransferSize, maxPacketSize);
  const usual = Math.min(type === "interrupt" ? capacity : DEFAULT_SIZE, largest);
  const wanted = checkInteger("size", options.size ?? usual, 1, largest);
  return { endpoint, size: Math.ceil(wanted / maxPacketSize) * maxPacketSize, depth: checkDepth(options) };
}

export function planWritable(links: StreamLinks, pipe: Pipe, options: WritableOptions): StreamPlan {
  checkDirection(pipe, "OUT");
  if (pipe.type === "isochronous") return planIsochronous(links, pipe, { ...options, size: undefined });
  const size = inWholePackets(links.device.maxTransferSize, pipe.maxPacketSize);
  return { endpoint: pipe.address, size, depth: checkDepth(options) };
}

/** The largest transfer that is no end for the device, as a short packet would be. */
export function inWholePackets(maxTransferSize: number, packetSize: number): number {
  if (maxTransferSize >= packetSize) return maxTransferSize - maxTransferSize % packetSize;
  throw invalid(`maxTransferSize, ${maxTransferSize}, is less than one packet of ${packetSize} bytes.`);
}

function planIsochronous(links: StreamLinks, pipe: Pipe, options: ReadableOptions & WritableOptions): StreamPlan {
  const { onPacketError = () => {} } = options;
  if (typeof onPacketError !== "function") {
    throw invalid(`onPacketError must be a function, not ${quoted(onPacketError)}.`);
  }
  const packetSize = checkInteger("packetSize", options.packetSize ?? pipe.capacity, 1, pipe.capacity);
  const largest = Math.min(inWholePackets(links.device.maxTransferSize, packetSize), MAX_ISO_PACKETS * packetSize);
  const usual = Math.min(Math.ceil(TRANSFER_TIME / pipe.periodTime) * packetSize, largest);
  const packetsPerTransfer = Math.ceil(checkInteger("size", options.size ?? usual, 1, largest) / packetSize);
  const timeAhead = Math.min(RESERVE_TIME + 2 * links.connection.roundTrip, MAX_TIME_AHEAD);
  const isochronous: IsochronousPlan = {
    packetSize,
    packetsPerTransfer,
    usualDepth: Math.max(Math.floor(timeAhead / (packetsPerTransfer * pipe.periodTime)), 2),
    onPacketError(packet, index) {
      try {
        onPacketError(packet, index);
      } catch (error) {
        reportUncaught(error);
      }
    },
  };
  return { endpoint: pipe.address, size: packetsPerTransfer * packetSize, depth: checkDepth(options), isochronous };
}

function checkDirection({ address, type }: Pipe, direction: "IN" | "OUT"): void {
  if (type !== "control" && (address & IN ? "IN" : "OUT") === direction) return;
  const needed = `a bulk, interrupt or isochronous ${direction} endpoint`;
  throw invalid(`this stream needs ${needed}, and ${endpointName(address)} is not one.`);
}

function checkDepth(options: { depth?: number }): number | undefined {
  const depth = options.depth ?? undefined;
  return depth === undefined ? undefined : checkInteger("depth", depth, 1, MAX_PENDING_URBS);
}
