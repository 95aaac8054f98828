import { type EndpointDescriptor, isSuperSpeed, type Speed, type TransferType } from "./descriptors.ts";
import { IN } from "./setup.ts";

/** What a URB needs to know of its endpoint, worked out once. */
export interface Pipe {
  /** Bit 7 is the direction on the wire. */
  readonly address: number;
  readonly type: TransferType;
  /** The polling period in frames or microframes; 0 for bulk and control. */
  readonly period: number;
  readonly maxPacketSize: number;
  /** The most bytes in one isochronous packet. */
  readonly capacity: number;
}

export const CONTROL_IN: Pipe = { address: IN, type: "control", period: 0, maxPacketSize: 64, capacity: 0 };
export const CONTROL_OUT: Pipe = { ...CONTROL_IN, address: 0 };

/** usbipd-win closes the connection on a longer isochronous packet. */
const MAX_PACKET_CAPACITY = 0xffff;

export function pipeOf(endpoint: EndpointDescriptor, speed: Speed): Pipe {
  const { address, maxPacketSize } = endpoint;
  // Low speed has no bulk transfers. Linux turns such an endpoint into an interrupt one, which needs a period.
  if (speed === "low" && endpoint.type === "bulk") {
    return { address, type: "interrupt", period: 1, maxPacketSize, capacity: maxPacketSize };
  }
  const capacity = Math.min(capacityOf(endpoint, speed), MAX_PACKET_CAPACITY);
  return { address, type: endpoint.type, period: periodOf(endpoint, speed), maxPacketSize, capacity };
}

/** Never 0 for a periodic endpoint, whatever its descriptor says: Linux drops the connection on that. */
function periodOf({ type, interval }: EndpointDescriptor, speed: Speed): number {
  if (type === "bulk" || type === "control") return 0;
  const countsFrames = type === "interrupt" && (speed === "low" || speed === "full" || speed === "unknown");
  return countsFrames ? Math.max(interval, 1) : 1 << (Math.min(Math.max(interval, 1), 16) - 1);
}

function capacityOf({ maxPacketSize, transactions, companion }: EndpointDescriptor, speed: Speed): number {
  if (!isSuperSpeed(speed) || !companion) return maxPacketSize * (speed === "high" ? transactions : 1);
  if (speed === "super-plus" && companion.attributes & 0x80) return companion.bytesPerInterval;
  return maxPacketSize * (companion.maxBurst + 1) * ((companion.attributes & 3) + 1);
}
