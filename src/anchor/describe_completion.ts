// A server's numbers, as the completions that users see.
import type { Completion, Status } from "../support/completion.ts";
import { IN } from "../usb/setup.ts";
import { Flag, type Submission } from "../wire/commands.ts";
import { Errno } from "../wire/errno.ts";
import type { PacketReply } from "../wire/reply_parser.ts";

const STATUSES = new Map<number, Status>([
  [0, "ok"],
  [Errno.stall, "stall"],
  [Errno.babble, "babble"],
  [Errno.short, "short"],
  [Errno.unlinked, "unlinked"],
  [Errno.killed, "killed"],
  [Errno.timeout, "timeout"],
  [Errno.removed, "disconnected"],
]);

/** A server's ESHUTDOWN is only an `"error"`: a routine change of alternate setting gives it too. */
export function statusOf(errno: number): Status {
  return STATUSES.get(errno) ?? "error";
}

/** The completion of a bulk, interrupt or control transfer whose status is 0. */
export function succeeded({ pipe, flags, length }: Submission, actualLength: number, data: Uint8Array): Completion {
  // Some servers report 0 bytes for an OUT that went through. Passing that on would invite a resend.
  if (!(pipe.address & IN)) return { status: "ok", errno: 0, data, actualLength: actualLength || length };
  // Not every server honours this flag.
  if (flags & Flag.shortNotOk && actualLength < length) {
    return { status: "short", errno: Errno.short, data, actualLength };
  }
  return { status: "ok", errno: 0, data, actualLength };
}

/** Adds the packets. Without a reply from the server, each shares the fate of the transfer. */
export function withPackets(whole: Completion, lengths: readonly number[], replies?: PacketReply[]): Completion {
  if (replies === undefined) return { ...whole, packets: lengths.map(() => whole) };
  let at = 0;
  const packets = replies.map(({ errno, actualLength }) => {
    const data = whole.data.length === 0 ? whole.data : whole.data.subarray(at, at += actualLength);
    return { status: statusOf(errno), errno, data, actualLength };
  });
  return { ...whole, packets };
}
