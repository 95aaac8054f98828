import { type EndpointDescriptor, isSuperSpeed, type Speed, speedOf, type TransferType } from "./descriptors.ts";
import { IN } from "./setup.ts";

/** What a URB needs to know of its endpoint, worked out once. */
export interface Pipe {
  /** Bit 7 is the direction on the wire. */
  readonly address: number;
  readonly type: TransferType;
  /** The polling period in frames or microframes; 0 for bulk and control. */
  readonly period: number;
  /** The same in milliseconds. */
  readonly periodTime: number;
  readonly maxPacketSize: number;
  /** The most bytes in one isochronous packet. */
  readonly capacity: number;
}

export const CONTROL_IN: Pipe = {
  address: IN,
  type: "control",
  period: 0,
  periodTime: 0,
  maxPacketSize: 64,
  capacity: 0,
};
export const CONTROL_OUT: Pipe = { ...CONTROL_IN, address: 0 };

/** usbipd-win closes the connection on a longer isochronous packet. */
const MAX_PACKET_CAPACITY = 0xffff;

/**
 * With Linux's repairs of what a descriptor gets wrong. Packet sizes are cut only for a server that `limitsPackets`
 * itself: others may report too low a speed, and a read that is sized for smaller packets loses data.
 */
export function pipeOf(endpoint: EndpointDescriptor, reported: Speed, limitsPackets: boolean): Pipe {
  const { address } = endpoint;
  const speed = speedOf(reported, [endpoint]);
  const maxPacketSize = packetSizeOf(endpoint, speed, limitsPackets);
  // Low speed has no bulk transfers. Linux turns such an endpoint into an interrupt one, which needs a period.
  if (speed === "low" && endpoint.type === "bulk") {
    return { address, type: "interrupt", period: 1, periodTime: 1, maxPacketSize, capacity: maxPacketSize };
  }
  const capacity = Math.min(capacityOf(endpoint, speed, maxPacketSize), MAX_PACKET_CAPACITY);
  const period = periodOf(endpoint, speed);
  const periodTime = countsFrames(speed) ? period : period / 8;
  return { address, type: endpoint.type, period, periodTime, maxPacketSize, capacity };
}

/** Whether a period counts frames of 1 ms, and not microframes of 125 µs. */
function countsFrames(speed: Speed): boolean {
  return speed === "low" || speed === "full" || speed === "unknown";
}

/** Never 0 for a periodic endpoint, whatever its descriptor says: Linux drops the connection on that. */
function periodOf({ type, interval }: EndpointDescriptor, speed: Speed): number {
  if (type === "bulk" || type === "control") return 0;
  if (type === "interrupt" && countsFrames(speed)) return interval || 10;
  if (interval >= 1 && interval <= 16) return 1 << (interval - 1);
  if (type === "isochronous") return speed === "high" ? 64 : 8;
  // Too large for an exponent, so it was meant as milliseconds, as at full speed. 0 is taken for 8 ms.
  return 8 << (31 - Math.clz32(interval || 8));
}

function packetSizeOf({ type, maxPacketSize, transactions }: EndpointDescriptor, speed: Speed, cuts: boolean): number {
  const limit = speed === "low" ? 8 : speed !== "full" ? 1024 : type === "isochronous" ? 1023 : 64;
  // A size such as 2,048 spills into the bits that count transactions, which only these endpoints have.
  const spills = transactions > 1 && !(speed === "high" && type !== "bulk");
  if (spills && (maxPacketSize === 0 || cuts)) return limit;
  return cuts ? Math.min(maxPacketSize, limit) : maxPacketSize;
}

function capacityOf({ type, transactions, companion }: EndpointDescriptor, speed: Speed, packetSize: number): number {
  if (!isSuperSpeed(speed) || !companion) return packetSize * (speed === "high" ? transactions : 1);
  const burst = packetSize * Math.min(companion.maxBurst + 1, 16);
  if (type !== "isochronous") return burst;
  if (speed === "super-plus" && companion.attributes & 0x80) return companion.bytesPerInterval;
  return burst * Math.min((companion.attributes & 3) + 1, 3);
}
