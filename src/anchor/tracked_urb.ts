import type { Cancel, Transfer } from "../connection/transfer.ts";
import { NO_DATA } from "../support/bytes.ts";
import type { Completion } from "../support/completion.ts";
import { hasCode } from "../support/errors.ts";
import { onAbort } from "../support/on_abort.ts";
import { reportUncaught } from "../support/report_uncaught.ts";
import { startTimer } from "../support/timers.ts";
import type { Pipe } from "../usb/pipe.ts";
import { IN, type Setup } from "../usb/setup.ts";
import type { Submission } from "../wire/commands.ts";
import { Errno } from "../wire/errno.ts";
import type { PacketReply } from "../wire/reply_parser.ts";
import { statusOf, succeeded, withPackets } from "./describe_completion.ts";
import type { Leftover } from "./leftover.ts";
import { Urb, type UrbRequest } from "./urb.ts";
import type { Listed, UrbList } from "./urb_list.ts";

/** Where a URB is pending: normally its connection. */
export interface UrbHost {
  /** Whether the transfers that finish now do so because the connection has ended. */
  readonly ended: boolean;
  cancel(urb: TrackedUrb, errno: number): void;
  /** Ends a URB whose timeout has passed or whose signal has aborted. If this is left out, the URB is cancelled. */
  abandon?(urb: TrackedUrb, errno: number): void;
}

/** The one object behind a {@linkcode Urb}: the connection's transfer and the link in an anchor's list as well. */
export class TrackedUrb extends Urb implements Transfer, Listed<TrackedUrb> {
  readonly pipe: Pipe;
  readonly flags: number;
  readonly length: number;
  readonly setup: Setup | undefined;
  readonly packets: readonly number[] | undefined;
  readonly buffer: Uint8Array | undefined;
  seqnum = 0;
  cancel: Cancel | undefined;

  list: UrbList<TrackedUrb> | undefined;
  older: TrackedUrb | undefined;
  newer: TrackedUrb | undefined;
  leftover: Leftover | undefined;
  /** What the host knows of this URB while it is pending. It is here because a `Map` would be much slower. */
  hostRecord: unknown;

  readonly #host: UrbHost;
  readonly #onComplete: UrbRequest["onComplete"];
  #completion: Completion | undefined;
  #done: Promise<Completion> | undefined;
  #resolve: ((completion: Completion) => void) | undefined;
  #unwatch: (() => void) | undefined;

  constructor(host: UrbHost, submission: Submission, onComplete: UrbRequest["onComplete"]) {
    super();
    this.pipe = submission.pipe;
    this.flags = submission.flags;
    this.length = submission.length;
    this.setup = submission.setup;
    this.packets = submission.packets;
    this.buffer = submission.buffer;
    this.#host = host;
    this.#onComplete = onComplete;
  }

  /** Made on first use: a URB with a handler needs no promise. */
  override get done(): Promise<Completion> {
    return this.#done ??= this.#completion === undefined
      ? new Promise((resolve) => this.#resolve = resolve)
      : Promise.resolve(this.#completion);
  }

  get finished(): boolean {
    return this.#completion !== undefined;
  }

  override unlink(): void {
    this.cancelAs(Errno.unlinked);
  }

  override kill(): Promise<Completion> {
    this.cancelAs(Errno.killed);
    return this.leftover || (!this.finished && this.#host.abandon) ? this.#ceased() : this.done;
  }

  cancelAs(errno: number): void {
    this.leftover?.cancel();
    if (this.#completion === undefined) this.#host.cancel(this, errno);
  }

  /** Starts the timer and the listener that the request asked for. */
  watch(signal: AbortSignal | undefined, timeout = Infinity): void {
    if (signal?.aborted) return this.unlink();
    const timer = startTimer(timeout, () => this.#abandon(Errno.timeout));
    const stopListening = signal && onAbort(signal, () => this.#abandon(Errno.unlinked));
    this.#unwatch = () => {
      clearTimeout(timer);
      stopListening?.();
    };
  }

  /** In the kernel's order: unanchor, set the status, run the handler, wake those who wait. */
  finish(errno: number, actualLength: number, data: Uint8Array, packets?: PacketReply[]): void {
    this.#unwatch?.();
    this.list?.delete(this);
    const completion = this.#completion = errno === 0 && this.packets === undefined
      ? succeeded(this, actualLength, data)
      : this.#describe(errno, actualLength, data, packets);
    if (this.#onComplete !== undefined) runHandler(this.#onComplete, completion, this);
    this.#resolve?.(completion);
  }

  #abandon(errno: number): void {
    if (this.#host.abandon) this.#host.abandon(this, errno);
    else this.cancelAs(errno);
  }

  async #ceased(): Promise<Completion> {
    const completion = await this.done;
    await this.leftover?.released;
    return completion;
  }

  #describe(errno: number, actualLength: number, data: Uint8Array, packets?: PacketReply[]): Completion {
    const status = errno === Errno.shutdown && this.#host.ended ? "disconnected" : statusOf(errno);
    // A reader may transfer its data to a worker, and can do so only once with an array that is shared.
    if (data === NO_DATA && this.pipe.address & IN && this.buffer === undefined) data = new Uint8Array();
    const whole: Completion = { status, errno, data, actualLength };
    return this.packets === undefined ? whole : withPackets(whole, this.packets, packets);
  }
}

function runHandler(handler: (completion: Completion, urb: Urb) => unknown, completion: Completion, urb: Urb): void {
  try {
    const result = handler(completion, urb);
    if (result instanceof Promise) result.catch(reportHandlerError);
  } catch (error) {
    reportHandlerError(error);
  }
}

/** A refused resubmit is how a handler's loop normally ends. */
function reportHandlerError(error: unknown): void {
  if (!hasCode(error, "locked", "poisoned", "closed")) reportUncaught(error);
}
