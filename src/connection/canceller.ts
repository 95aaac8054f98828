import { Queue } from "../support/queue.ts";
import { afterMicrotasks, startTimer } from "../support/timers.ts";
import { Errno } from "../wire/errno.ts";
import type { ReplyParser } from "../wire/reply_parser.ts";
import { Cancel, type CancelBatch, isCancel } from "./cancel.ts";
import type { Outbox } from "./outbox.ts";
import type { SequenceTable } from "./sequence_table.ts";
import type { Transfer } from "./transfer.ts";

/** Finished cancels that stay known beyond the size of the largest batch. */
const MIN_REMEMBERED = 4096;

/** The parts of a connection that a canceller works with. */
export interface CancellerLinks {
  readonly table: SequenceTable<Transfer | Cancel>;
  readonly outbox: Outbox;
  readonly parser: ReplyParser;
  readonly timeout: number;
  /** Sends a harmless request, and calls back if it is answered. */
  probe(onReply?: () => void): void;
  /** Finishes a transfer with no data. */
  finish(transfer: Transfer, errno: number): void;
  /** The server has let a cancel go unanswered. */
  giveUp(): void;
}

/**
 * Decides the races between a CMD_UNLINK and the transfer that it aims at.
 *
 * - RET_SUBMIT finishes the transfer at once. Linux may withhold the RET_UNLINK for ever, so nothing waits for it.
 * - RET_UNLINK with an error finishes it as cancelled.
 * - RET_UNLINK that says "too late" leaves it in doubt, because its RET_SUBMIT may be just behind. The reply to a
 *   probe comes after that RET_SUBMIT, if there is one, and so ends the doubt.
 */
export class Canceller {
  readonly #links: CancellerLinks;
  readonly #batches = new Set<CancelBatch>();
  /** The batch that new cancels join, until the code that makes them yields. */
  #open: CancelBatch | undefined;
  readonly #withdrawn: Cancel[] = [];
  readonly #inDoubt: Cancel[] = [];
  /** Cancels whose transfer has finished while the server may yet send one more reply. */
  readonly #remembered = new Queue<Cancel>();
  #rememberedLimit = MIN_REMEMBERED;
  #forgotAnUnlink = false;

  constructor(links: CancellerLinks) {
    this.#links = links;
  }

  /** `transfer` is unfinished and has not been cancelled before. */
  cancel(transfer: Transfer, errno: number): void {
    const cancel = transfer.cancel = new Cancel(transfer, errno);
    if (transfer.seqnum === 0) return this.#withdraw(cancel);
    const batch = cancel.batch = this.#open ?? this.#openBatch();
    batch.cancels.push(cancel);
    batch.unfinished++;
    this.#links.outbox.unlink(cancel);
  }

  /** Returns `false` if no such reply was due. */
  onUnlinkReply(seqnum: number, errno: number): boolean {
    const cancel = this.#links.table.get(seqnum);
    if (cancel === undefined) return this.#forgotAnUnlink;
    if (!isCancel(cancel) || cancel.seqnum !== seqnum) return false;
    this.#links.table.delete(seqnum);
    cancel.answered = true;
    // Android's server says "too late" with EINVAL.
    if (errno !== 0 && errno !== Errno.invalid) this.#finishCancelled(cancel);
    else if (cancel.transfer) this.#doubt(cancel);
    return true;
  }

  /** The transfer's RET_SUBMIT has won the race. */
  onSubmitReply(cancel: Cancel): void {
    this.#release(cancel);
    if (cancel.seqnum !== 0 && !cancel.answered) this.#remember(cancel);
  }

  /** Stops the timers, and returns the unfinished transfers that are in neither the table nor the outbox. */
  stop(): Transfer[] {
    for (const batch of this.#batches) clearTimeout(batch.timer);
    this.#batches.clear();
    this.#remembered.takeAll();
    this.#inDoubt.length = 0;
    return this.#withdrawn.splice(0).map(({ transfer }) => transfer!);
  }

  /** The server never hears of a transfer that is cancelled before it is written. */
  #withdraw(cancel: Cancel): void {
    this.#links.outbox.noteWithdrawn();
    if (this.#withdrawn.push(cancel) > 1) return;
    // Not in a microtask: a handler that resubmits with an aborted signal would starve the event loop.
    afterMicrotasks(() => {
      for (const { transfer, errno } of this.#withdrawn.splice(0)) this.#links.finish(transfer!, errno);
    });
  }

  #openBatch(): CancelBatch {
    const { timeout } = this.#links;
    const batch: CancelBatch = { cancels: [], unfinished: 0, timer: undefined };
    // Halfway, a probe shakes loose any answer that Linux is holding back until some URB completes.
    batch.timer = startTimer(timeout / 2, () => {
      this.#links.probe();
      batch.timer = startTimer(timeout / 2, () => this.#expire(batch));
    });
    this.#batches.add(batch);
    queueMicrotask(() => this.#open = undefined);
    return this.#open = batch;
  }

  #expire({ cancels }: CancelBatch): void {
    // A reply that has stopped halfway still writes to the transfer's buffer, so only closing can free that.
    const isOwed = ({ transfer, answered, target }: Cancel): boolean =>
      transfer !== undefined && (!answered || this.#links.parser.arriving === target);
    if (cancels.some(isOwed)) return this.#links.giveUp();
    // Only the probe is outstanding, which a busy endpoint 0 can explain.
    for (const cancel of cancels) this.#finishCancelled(cancel);
  }

  #doubt(cancel: Cancel): void {
    if (this.#inDoubt.push(cancel) > 1) return;
    // After the rest of what has just been read, which may hold the RET_SUBMIT or more doubts for the same probe.
    queueMicrotask(() => {
      const doubts = this.#inDoubt.splice(0).filter(({ transfer }) => transfer);
      if (doubts.length === 0) return;
      this.#links.probe(() => doubts.forEach((doubt) => this.#finishCancelled(doubt)));
    });
  }

  #finishCancelled(cancel: Cancel): void {
    const { transfer } = cancel;
    if (transfer === undefined) return;
    this.#release(cancel);
    this.#links.table.replace(cancel.target, cancel);
    this.#remember(cancel);
    this.#links.finish(transfer, cancel.errno);
  }

  #release(cancel: Cancel): void {
    const batch = cancel.batch!;
    cancel.transfer = cancel.batch = undefined;
    this.#rememberedLimit = Math.max(this.#rememberedLimit, MIN_REMEMBERED + batch.cancels.length);
    if (--batch.unfinished > 0) return;
    clearTimeout(batch.timer);
    this.#batches.delete(batch);
    if (this.#open === batch) this.#open = undefined;
  }

  #remember(cancel: Cancel): void {
    this.#remembered.push(cancel);
    if (this.#remembered.size <= this.#rememberedLimit) return;
    const oldest = this.#remembered.shift()!;
    const seqnum = oldest.answered ? oldest.target : oldest.seqnum;
    if (this.#links.table.get(seqnum) !== oldest) return;
    this.#links.table.delete(seqnum);
    // A RET_UNLINK has no body, so one that comes after all can be passed over safely.
    this.#forgotAnUnlink ||= !oldest.answered;
  }
}
