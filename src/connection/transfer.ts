// What a sequence number can stand for: a transfer, or the cancel of one.
import type { Timer } from "../support/timers.ts";
import type { Pipe } from "../usb/pipe.ts";
import type { Submission } from "../wire/commands.ts";
import type { Framing, PacketReply } from "../wire/reply_parser.ts";

/** A URB as a connection sees it. Only the connection writes the mutable fields. */
export interface Transfer extends Submission {
  /** 0 until its CMD_SUBMIT goes into a write. */
  seqnum: number;
  /** Set by the first cancel, and by no other. */
  cancel: Cancel | undefined;
  /** Called as its CMD_SUBMIT goes into a write. */
  onSent?(): void;
  /** Called exactly once, never from inside `submit`, `cancel` or `close`. Must not throw. */
  finish(errno: number, actualLength: number, data: Uint8Array, packets?: PacketReply[]): void;
}

/** Sees every transfer of a connection start and end, the connection's own probes included. */
export interface TransferObserver {
  submitted(transfer: Transfer): void;
  finished(transfer: Transfer, ...result: Parameters<Transfer["finish"]>): void;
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

/** This runs for every reply, and `instanceof` would be slower. */
export function isCancel(entry: Transfer | Cancel): entry is Cancel {
  return "target" in entry;
}

export function isTransfer(entry: Transfer | Cancel): entry is Transfer {
  return !isCancel(entry);
}
