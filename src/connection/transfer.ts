import type { Submission } from "../wire/commands.ts";
import type { PacketReply } from "../wire/reply_parser.ts";
import type { Cancel } from "./cancel.ts";

/** A URB as a connection sees it. Only the connection writes the mutable fields. */
export interface Transfer extends Submission {
  /** 0 until its CMD_SUBMIT goes into a write. */
  seqnum: number;
  /** Set by the first cancel, and by no other. */
  cancel: Cancel | undefined;
  /** Called exactly once, never from inside `submit`, `cancel` or `close`. Must not throw. */
  finish(errno: number, actualLength: number, data: Uint8Array, packets?: PacketReply[]): void;
}

/** Sees every transfer of a connection start and end, the connection's own probes included. */
export interface TransferObserver {
  submitted(transfer: Transfer): void;
  finished(transfer: Transfer, ...result: Parameters<Transfer["finish"]>): void;
}
