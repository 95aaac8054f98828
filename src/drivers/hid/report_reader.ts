import { Anchor, type Completion, type Device, TransferError, type Urb } from "../../../mod.ts";
import { endpointName } from "../../support/text.ts";
import { pause } from "../../support/timers.ts";

/** Milliseconds to wait after each of a run of failed reads. A longer run ends the stream. */
const RETRY_DELAYS = [0, 10, 25, 50, 100, 200, 400];

/** How to read an interface's reports. */
export interface ReadPlan<T> {
  /** Left out if the interface has no interrupt IN endpoint. The stream then only waits to be closed. */
  readonly request?: { endpoint: number; length: number };
  readonly depth: number;
  decode(data: Uint8Array): T;
}

/** Keeps reads in flight on an interrupt endpoint, and streams their data in order. */
export class ReportReader<T> {
  readonly stream: ReadableStream<T>;
  /** Whether the stream's user has cancelled it, or has been told of its failure. I/O has then ceased. */
  finished = false;
  readonly #device: Device;
  readonly #plan: ReadPlan<T>;
  readonly #anchor = new Anchor();
  readonly #stopped = new AbortController();
  /** Oldest first. A read keeps its place until its data is taken, which is what bounds memory. */
  #reads: Urb[] = [];
  #controller!: ReadableStreamDefaultController<T>;

  constructor(device: Device, plan: ReadPlan<T>) {
    this.#device = device;
    this.#plan = plan;
    this.stream = new ReadableStream({
      start: (controller) => void (this.#controller = controller),
      pull: () => plan.request && this.#deliver(),
      cancel: () => this.#stop(),
    }, { highWaterMark: 0 });
    this.#refill();
  }

  /** Ends the stream, even while a reader holds its lock. Resolves when I/O has ceased. */
  close(): Promise<void> {
    if (!this.#stopped.signal.aborted) this.#controller.close();
    return this.#stop();
  }

  /** Poison, not kill: a recovery that is under way must not submit again. */
  async #stop(): Promise<void> {
    this.#stopped.abort();
    await this.#anchor.poison();
    this.finished = true;
  }

  /** Gives back a refusal, which is to be thrown only after the reports that came before it have been read. */
  #refill(): unknown {
    const { request, depth } = this.#plan;
    try {
      while (request && this.#reads.length < depth) this.#reads.push(this.#anchor.submit(this.#device, request));
    } catch (refusal) {
      return refusal;
    }
  }

  async #deliver(): Promise<void> {
    try {
      for (let failures = 0;;) {
        const refusal = this.#refill();
        const completion = await this.#reads.shift()?.done;
        if (!completion) throw refusal;
        if (completion.status !== "ok") await this.#recover(completion, failures++);
        else if (completion.data.length > 0) return this.#controller.enqueue(this.#plan.decode(completion.data));
      }
    } catch (error) {
      if (this.#stopped.signal.aborted) return;
      await this.#stop();
      throw error;
    }
  }

  async #recover(completion: Completion, earlierFailures: number): Promise<void> {
    const { status, errno } = completion;
    const { endpoint } = this.#plan.request!;
    // A halt may be cleared only while its endpoint has no URBs. Reads that beat the kill keep their reports.
    await this.#anchor.kill();
    const outcomes = await Promise.all(this.#reads.map((read) => read.done));
    this.#reads = this.#reads.filter((_, i) => outcomes[i].status === "ok");
    if (earlierFailures === RETRY_DELAYS.length) {
      const source = `endpoint ${endpointName(endpoint)} of ${this.#device.info.busId}`;
      throw new TransferError(`Reading reports from ${source} keeps failing (${status}, ${errno}).`, completion);
    }
    await pause(RETRY_DELAYS[earlierFailures], this.#stopped.signal);
    if (status === "stall") await this.#device.clearHalt(endpoint, { anchor: this.#anchor });
  }
}
