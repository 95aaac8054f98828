import { statusOf } from "../anchor/describe_completion.ts";
import type { TrackedUrb } from "../anchor/tracked_urb.ts";
import type { Urb, UrbRequest } from "../anchor/urb.ts";
import { concat, sum } from "../support/bytes.ts";
import { checkDuration } from "../support/checks.ts";
import type { Completion } from "../support/completion.ts";
import { hasCode } from "../support/errors.ts";
import { Errno } from "../wire/errno.ts";
import type { EndpointLock } from "./endpoint_lock.ts";
import type { TransferOptions } from "./transfer_calls.ts";

/** A read or a write, and how to cut it. */
export interface Split {
  readonly request: UrbRequest;
  readonly total: number;
  /** The most bytes in a piece. */
  readonly size: number;
  readonly lock: EndpointLock;
  submit(piece: UrbRequest, options: TransferOptions): void;
}

/**
 * Waits for the lock, and then sends URBs one after another, up to the first that is short. Each is submitted from the
 * handler of the one before, so an anchor sees no gap.
 */
export function transferInPieces(split: Split, options: TransferOptions): Promise<Completion> {
  const { total, size, lock, submit } = split;
  const { signal, timeout = Infinity, anchor } = options;
  const deadline = performance.now() + checkDuration("timeout", timeout);
  const outcome = Promise.withResolvers<Completion>();
  const moved: Completion[] = [];
  let sent = 0;
  let holding = false;

  function leave(): void {
    if (!holding) return;
    holding = false;
    lock.release();
  }

  function end(...last: Completion[]): void {
    outcome.resolve(joined([...moved, ...last]));
    leave();
  }

  function sendNext(): void {
    holding = true;
    const left = Math.min(deadline - performance.now(), timeout);
    if (left <= 0) return end(notSent(Errno.timeout));
    try {
      submit({ ...pieceOf(split, sent), onComplete }, { signal, timeout: left, anchor });
      if ((sent += size) >= total) leave();
    } catch (refusal) {
      // Throwing would lose what the earlier pieces moved.
      if (moved.length > 0) return end(refused(refusal));
      outcome.reject(refusal);
      leave();
    }
  }

  function onComplete(completion: Completion, urb: Urb): void {
    const { length, cancel } = urb as TrackedUrb;
    moved.push(completion);
    if (completion.status !== "ok" || completion.actualLength < length || sent >= total) end();
    // The piece has won its race with a cancel, which was meant for the whole call.
    else if (cancel) end(notSent(cancel.errno));
    else sendNext();
  }

  if (lock.held) {
    const waiter = lock.wait((waited) => waited.status === "ok" ? sendNext() : end(waited));
    waiter.watch(signal, timeout);
    anchor?.add(waiter);
  } else {
    lock.take();
    sendNext();
  }
  return outcome.promise;
}

function pieceOf({ request, total, size }: Split, at: number): UrbRequest {
  if (size >= total) return request;
  const { endpoint, data } = request;
  return data ? { endpoint, data: data.subarray(at, at + size) } : { endpoint, length: Math.min(size, total - at) };
}

function refused(refusal: unknown): Completion {
  if (hasCode(refusal, "closed")) return notSent(Errno.shutdown, "disconnected");
  return notSent(hasCode(refusal, "locked", "poisoned") ? Errno.killed : Errno.invalid);
}

function notSent(errno: number, status = statusOf(errno)): Completion {
  return { status, errno, data: new Uint8Array(), actualLength: 0 };
}

function joined(pieces: Completion[]): Completion {
  const actualLength = sum(pieces.map((piece) => piece.actualLength));
  return { ...pieces.at(-1)!, data: concat(pieces.map(({ data }) => data)), actualLength };
}
