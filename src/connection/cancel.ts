import type { Timer } from "../support/timers.ts";
import type { Pipe } from "../usb/pipe.ts";
import type { Framing } from "../wire/reply_parser.ts";
import type { Transfer } from "./transfer.ts";

/** What a connection knows of its link. */
export interface LinkState {
  /** In milliseconds. */
  readonly roundTrip: number;
  /** All that the server has sent, but for its answers to probes. */
  readonly bytesHeard: number;
  /** The sequence number of a reply that is only partly there. */
  readonly arriving: number | undefined;
}

/** The cancels whose unlinks were sent in one go. They share a timer. */
export interface CancelBatch {
  readonly cancels: Cancel[];
  unfinished: number;
  timer: Timer;
}

/**
 * The cancelling of one transfer. It can outlive the transfer, since a server may still send either reply: it then
 * holds enough to frame a RET_SUBMIT, and none of the user's memory.
 */
export class Cancel implements Framing {
  /** The status that the transfer gets, unless its RET_SUBMIT wins the race. */
  readonly errno: number;
  /** The sequence number of the CMD_SUBMIT; 0 if it was never written. */
  readonly target: number;
  readonly pipe: Pipe;
  readonly length: number;
  readonly packets: readonly number[] | undefined;
  readonly buffer = undefined;
  /** The sequence number of the CMD_UNLINK; 0 until it is written. */
  seqnum = 0;
  /** Whether the RET_UNLINK has come. */
  answered = false;
  /** Both are cleared when the transfer finishes. There is no batch while the unlink is held. */
  transfer: Transfer | undefined;
  batch: CancelBatch | undefined;

  constructor(transfer: Transfer, errno: number) {
    this.errno = errno;
    this.target = transfer.seqnum;
    this.pipe = transfer.pipe;
    this.length = transfer.length;
    this.packets = transfer.packets;
    this.transfer = transfer;
  }
}

/** Not by `instanceof`, which walks the prototypes of every URB that is answered. */
export function isCancel(entry: Transfer | Cancel): entry is Cancel {
  return "target" in entry;
}

export function isTransfer(entry: Transfer | Cancel): entry is Transfer {
  return !isCancel(entry);
}
