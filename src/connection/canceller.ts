import { Queue } from "../support/queue.ts";
import { afterMicrotasks, startTimer } from "../support/timers.ts";
import { Errno } from "../wire/errno.ts";
import type { Activity, EndpointActivity } from "./activity.ts";
import { HeldUnlinks } from "./held_unlinks.ts";
import type { LinkState } from "./link_state.ts";
import type { Outbox } from "./outbox.ts";
import type { SequenceTable } from "./sequence_table.ts";
import { Cancel, type CancelBatch, isTransfer, type Transfer } from "./transfer.ts";

/**
 * How many finished cancels are remembered, besides those of the largest batch, so that a late reply to one can be
 * skipped.
 */
const MIN_REMEMBERED = 4096;

/** The parts of a connection that a canceller works with. */
export interface CancellerLinks {
  readonly table: SequenceTable<Transfer | Cancel>;
  readonly outbox: Outbox;
  readonly link: LinkState;
  /** Present where cancels must be careful. */
  readonly activity: Activity | undefined;
  readonly quietTime: number | undefined;
  readonly cancelTimeout: number;
  /** Sends a harmless request, and calls back if it is answered. */
  probe(onReply?: () => void): Transfer | undefined;
  /** Finishes a transfer with no data. */
  finish(transfer: Transfer, errno: number): void;
  /** An unlink has been handed to the outbox. */
  onUnlink(): void;
  log(message: string): void;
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
  readonly #held = new Map<EndpointActivity, HeldUnlinks>();

  constructor(links: CancellerLinks) {
    this.#links = links;
  }

  /** `transfer` is unfinished and has not been cancelled before. */
  cancel(transfer: Transfer, errno: number): void {
    const cancel = transfer.cancel = new Cancel(transfer, errno);
    if (transfer.seqnum === 0) return this.#withdraw(cancel);
    const held = this.#heldFor(cancel);
    if (held) held.add(cancel);
    else this.#unlink(cancel);
  }

  /**
   * A RET_UNLINK that matches no unlink of ours is ignored. It has no body, so the replies after it can still be
   * parsed.
   */
  onUnlinkReply(seqnum: number, errno: number): void {
    const entry = this.#links.table.get(seqnum);
    // Some servers give the sequence number of the victim, and not of the unlink.
    const cancel = entry && isTransfer(entry) ? entry.cancel : entry;
    if (cancel === undefined || cancel.seqnum === 0 || cancel.answered) return;
    this.#links.table.delete(cancel.seqnum);
    cancel.answered = true;
    // Android's server says "too late" with EINVAL.
    if (errno !== 0 && errno !== Errno.invalid) this.#finishCancelled(cancel);
    else if (cancel.transfer) this.#doubt(cancel);
  }

  /** The transfer's RET_SUBMIT has won the race. */
  onSubmitReply(cancel: Cancel): void {
    this.#heldFor(cancel)?.delete(cancel);
    this.#release(cancel);
    if (cancel.seqnum !== 0 && !cancel.answered) this.#remember(cancel);
  }

  /** Stops the timers, and returns the unfinished transfers that are in neither the table nor the outbox. */
  stop(): Transfer[] {
    for (const batch of this.#batches) clearTimeout(batch.timer);
    for (const held of this.#held.values()) held.stop();
    this.#held.clear();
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

  #heldFor({ pipe: { address } }: Cancel): HeldUnlinks | undefined {
    const { activity, table } = this.#links;
    if (activity === undefined) return undefined;
    const endpoint = activity.of(address);
    if (!this.#held.has(endpoint)) {
      const pending = (): Transfer[] => table.filter(isTransfer);
      const unlink = (cancel: Cancel): void => this.#unlink(cancel);
      this.#held.set(endpoint, new HeldUnlinks(address, { ...this.#links, activity, pending, unlink }));
    }
    return this.#held.get(endpoint);
  }

  #unlink(cancel: Cancel): void {
    const batch = cancel.batch = this.#open ?? this.#openBatch();
    batch.cancels.push(cancel);
    batch.unfinished++;
    this.#links.outbox.unlink(cancel);
    if (cancel.pipe.type === "control") this.#links.onUnlink();
  }

  #openBatch(): CancelBatch {
    const batch: CancelBatch = { cancels: [], unfinished: 0, timer: undefined };
    this.#awaitAnswers(batch);
    this.#batches.add(batch);
    queueMicrotask(() => this.#open = undefined);
    return this.#open = batch;
  }

  /**
   * Checks on a batch twice in each `cancelTimeout`. The connection is given up only after two checks in a row at
   * which nothing has moved, since an answer may be queued behind data that is still arriving.
   */
  #awaitAnswers(batch: CancelBatch, halves = 0, silentHalves = 0): void {
    const { link, outbox, cancelTimeout } = this.#links;
    const progress = (): number => link.bytesHeard + outbox.writesAheadOfUnlinks;
    const before = progress();
    batch.timer = startTimer(cancelTimeout / 2, () => {
      const silent = progress() > before ? 0 : silentHalves + 1;
      this.#awaitAnswers(batch, halves + 1, silent);
      // A probe shakes loose any answer that Linux is holding back until some URB completes.
      if (silent === 1) this.#links.probe();
      // A server that is alive and has taken the unlink is not waited for further. But a reply that has stopped halfway
      // still writes to its transfer's buffer, and only closing can free that.
      const isTaken = ({ answered, seqnum }: Cancel): boolean => answered || (silent < 2 && link.hasReceived(seqnum));
      if (halves > 0 && link.arriving === undefined) {
        for (const cancel of batch.cancels.filter(isTaken)) this.#finishCancelled(cancel);
      }
      if (silent < 2 || batch.unfinished === 0) return;
      // The system takes written data long before a slow uplink has carried it, and the unlink is behind all of that.
      const mayBeUnderWay = (halves + 1) * cancelTimeout / 2 < link.sendingTime() + cancelTimeout;
      if (!mayBeUnderWay) this.#links.giveUp();
    });
  }

  #doubt(cancel: Cancel): void {
    if (this.#inDoubt.push(cancel) > 1) return;
    // The probe waits until the rest of the current read has been parsed. That may hold the RET_SUBMIT, or more "too
    // late" answers that can share the probe.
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
    const { batch } = cancel;
    cancel.transfer = cancel.batch = undefined;
    if (batch === undefined) return;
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
    const { table } = this.#links;
    for (const seqnum of [oldest.target, oldest.seqnum]) if (table.get(seqnum) === oldest) table.delete(seqnum);
  }
}
