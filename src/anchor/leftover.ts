import type { Transfer } from "../connection/transfer.ts";

/**
 * A transfer that a read has left with the server. It counts as that read's I/O, and its anchor's, until it finishes
 * or another read takes it over.
 */
export interface Leftover {
  readonly transfer: Transfer;
  /** Resolves when the transfer has finished or has been taken over. */
  readonly released: Promise<void>;
  /** Sends CMD_UNLINK for the transfer, with the usual care. */
  cancel(): void;
}

/** Cancels newest first, so that removing one transfer never lets the server start a later one. */
export function cancelLeftovers(leftovers: Iterable<Leftover>): void {
  const newestFirst = [...leftovers].sort((a, b) => b.transfer.seqnum - a.transfer.seqnum | 0);
  for (const leftover of newestFirst) leftover.cancel();
}
