// What Linux's usbip-host does with a bad CMD_SUBMIT. It never says so in a reply.
import { MAX_ISO_PACKETS, MAX_TRANSFER_SIZE } from "../support/limits.ts";
import { isSuperSpeed, type Speed } from "../usb/descriptors.ts";
import { packetSizeOf } from "./encode_descriptors.ts";
import type { CommandHeader, PacketRequest } from "./messages.ts";
import type { VirtualEndpoint } from "./virtual_device.ts";

/**
 * - `ignore`: no reply, and the body is left to be read as the next header.
 * - `drop`: the connection closes.
 * - `disable`: it closes, and imports are refused until a replug.
 */
export type SubmitVerdict = "accept" | "ignore" | "drop" | "disable";

/** `endpoint` is the enabled endpoint that the header names, if there is one other than 0. */
export function checkSubmit(header: CommandHeader, endpoint: VirtualEndpoint | undefined, speed: Speed): SubmitVerdict {
  if (header.endpoint !== 0 && !endpoint) return "ignore";
  if (endpoint?.type === "isochronous" && (header.packetCount < 0 || header.packetCount > MAX_ISO_PACKETS)) {
    return "ignore";
  }
  if (header.length < 0 || header.length > MAX_TRANSFER_SIZE) return "disable";
  if (!endpoint) return header.setup.length === header.length ? "accept" : "drop";
  if (packetSizeOf(endpoint, speed) === 0) return "drop";
  if (endpoint.type === "bulk") return "accept";
  const countsFrames = endpoint.type === "interrupt" && (speed === "low" || speed === "full");
  const longest = countsFrames ? 255 : isSuperSpeed(speed) ? 32768 : Infinity;
  return header.interval > 0 && header.interval <= longest ? "accept" : "drop";
}

/** Whether an isochronous table is valid. Linux does not check that the packets lie within the buffer, but we do. */
export function packetsFit(packets: PacketRequest[], total: number, endpoint: VirtualEndpoint, speed: Speed): boolean {
  const capacity = packetSizeOf(endpoint, speed);
  return packets.length > 0 &&
    packets.every(({ offset, length, actualLength }) =>
      actualLength === 0 && length <= capacity && offset + length <= total
    );
}
