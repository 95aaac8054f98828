import type { BatchWriter } from "../support/batch_writer.ts";
import { afterMicrotasks } from "../support/timers.ts";
import { Errno } from "../wire/errno.ts";
import { encodeSubmitReply, encodeUnlinkReply, type SubmitReply } from "./messages.ts";
import type { PluggedDevice } from "./plugged_device.ts";
import { failed, runUrb, type SubmittedUrb } from "./run_urb.ts";

/** A device is held back while more than this waits for a client that does not read. */
const MAX_BACKLOG = 1 << 20;

interface Job {
  readonly urb: SubmittedUrb;
  /** The sequence number of its CMD_UNLINK. */
  unlink?: number;
  /** The status that it gets if it is ended from outside. */
  errno?: number;
}

/** The URBs of one endpoint. They run one at a time, in order, as on a bus. */
export class EndpointQueue {
  readonly #plugged: PluggedDevice;
  readonly #replies: BatchWriter;
  /** By sequence number, oldest first. */
  readonly #jobs = new Map<number, Job>();
  #active: { job: Job; abandon(): void } | undefined;
  #controller = new AbortController();
  #working: Promise<void> | undefined;

  constructor(plugged: PluggedDevice, replies: BatchWriter) {
    this.#plugged = plugged;
    this.#replies = replies;
  }

  add(urb: SubmittedUrb): void {
    this.#jobs.set(urb.header.seqnum, { urb });
    this.#working ??= this.#work();
  }

  /**
   * Unlinks the URB `target`. If it is not here, or is being unlinked already, the caller must reply: this gives false.
   */
  unlink(target: number, seqnum: number): boolean {
    const job = this.#jobs.get(target);
    if (!job || job.unlink !== undefined) return false;
    job.unlink = seqnum;
    this.#end(job, Errno.unlinked);
    return true;
  }

  /** Ends every URB with `errno`, and resolves when all have been answered. */
  async failAll(errno: number): Promise<void> {
    for (const job of this.#jobs.values()) this.#end(job, errno);
    // A handler that unplugs its device calls this from within `add`, which has not set `#working` yet.
    await undefined;
    await this.#working;
  }

  #end(job: Job, errno: number): void {
    job.errno ??= errno;
    if (job !== this.#active?.job) return this.#sendReply(job);
    this.#controller.abort();
    // A handler that has its result already gets to deliver it. One that ignores the signal is not waited for.
    afterMicrotasks(this.#active.abandon);
  }

  async #work(): Promise<void> {
    for (const job of this.#jobs.values()) {
      if (this.#controller.signal.aborted) this.#controller = new AbortController();
      const reply = await new Promise<SubmitReply | void>((resolve) => {
        const abandon = (): void => resolve();
        this.#active = { job, abandon };
        runUrb(this.#plugged, job.urb, this.#controller.signal).then(resolve, abandon);
      });
      this.#active = undefined;
      this.#sendReply(job, reply ?? undefined);
      if (this.#replies.backlog > MAX_BACKLOG) await this.#replies.flushed();
    }
    this.#working = undefined;
  }

  #sendReply({ urb, unlink, errno }: Job, reply?: SubmitReply): void {
    const { seqnum } = urb.header;
    this.#jobs.delete(seqnum);
    if (reply || unlink === undefined) this.#replies.add(encodeSubmitReply(seqnum, reply ?? failed(urb, errno!)));
    if (unlink !== undefined) this.#replies.add(encodeUnlinkReply(unlink, reply ? 0 : errno!));
  }
}
