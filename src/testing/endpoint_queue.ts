import type { BatchWriter } from "../support/batch_writer.ts";
import { afterMicrotasks } from "../support/timers.ts";
import { Errno } from "../wire/errno.ts";
import { encodeSubmitReply, encodeUnlinkReply, type Outcome } from "./messages.ts";
import type { Port } from "./port.ts";
import { failed, runUrb, type Submitted } from "./run_urb.ts";

/** A device is held back while more than this waits for a client that does not read. */
const MAX_BACKLOG = 1 << 20;

interface Job {
  readonly urb: Submitted;
  /** The sequence number of its CMD_UNLINK. */
  unlink?: number;
  /** The status that it gets if it is ended from outside. */
  errno?: number;
}

/** The URBs of one endpoint. They run one at a time, in order, as on a bus. */
export class EndpointQueue {
  readonly #port: Port;
  readonly #replies: BatchWriter;
  /** By sequence number, oldest first. */
  readonly #jobs = new Map<number, Job>();
  #active: { job: Job; abandon(): void } | undefined;
  #controller = new AbortController();
  #working: Promise<void> | undefined;

  constructor(port: Port, replies: BatchWriter) {
    this.#port = port;
    this.#replies = replies;
  }

  add(urb: Submitted): void {
    this.#jobs.set(urb.header.seqnum, { urb });
    this.#working ??= this.#work();
  }

  /** Returns `false`, and leaves the reply to the caller, unless `target` is pending here and not yet unlinked. */
  unlink(target: number, seqnum: number): boolean {
    const job = this.#jobs.get(target);
    if (!job || job.unlink !== undefined) return false;
    job.unlink = seqnum;
    this.#end(job, Errno.unlinked);
    return true;
  }

  /** Ends every URB with `errno`, and resolves when all have been answered. */
  async flush(errno: number): Promise<void> {
    for (const job of this.#jobs.values()) this.#end(job, errno);
    // A handler may be the caller, and run before `add` has noted the work.
    await undefined;
    await this.#working;
  }

  #end(job: Job, errno: number): void {
    job.errno ??= errno;
    if (job !== this.#active?.job) return this.#answer(job);
    this.#controller.abort();
    // A handler that has its result already gets to deliver it. One that ignores the signal is not waited for.
    afterMicrotasks(this.#active.abandon);
  }

  async #work(): Promise<void> {
    for (const job of this.#jobs.values()) {
      if (this.#controller.signal.aborted) this.#controller = new AbortController();
      const outcome = await new Promise<Outcome | void>((resolve) => {
        const abandon = (): void => resolve();
        this.#active = { job, abandon };
        runUrb(this.#port, job.urb, this.#controller.signal).then(resolve, abandon);
      });
      this.#active = undefined;
      this.#answer(job, outcome ?? undefined);
      if (this.#replies.backlog > MAX_BACKLOG) await this.#replies.flushed();
    }
    this.#working = undefined;
  }

  #answer({ urb, unlink, errno }: Job, outcome?: Outcome): void {
    const { seqnum } = urb.header;
    this.#jobs.delete(seqnum);
    if (outcome || unlink === undefined) this.#replies.add(encodeSubmitReply(seqnum, outcome ?? failed(urb, errno!)));
    if (unlink !== undefined) this.#replies.add(encodeUnlinkReply(unlink, outcome ? 0 : errno!));
  }
}
