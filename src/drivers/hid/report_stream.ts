import { type Device, TransferError } from "../../../mod.ts";
import { Condition } from "../../support/condition.ts";
import { Queue } from "../../support/queue.ts";
import { endpointName } from "../../support/text.ts";
import { EndpointReader } from "../shared/endpoint_reader.ts";

/** How to read an interface's reports. */
export interface ReportPlan<T> {
  /** Left out if the interface has no interrupt IN endpoint. The stream then only waits to be closed. */
  readonly request?: { endpoint: number; length: number };
  /** The most reports that are read ahead, whether they wait here or their reads are pending. */
  readonly depth: number;
  /** The most reads that are pending. */
  readonly maxPending: number;
  decode(data: Uint8Array): T;
}

/** An interface's input reports, as a stream. */
export class ReportStream<T> {
  readonly stream: ReadableStream<T>;
  /** Whether the stream's user has cancelled it, or has been told of its failure. No read is then left. */
  finished = false;
  readonly #plan: ReportPlan<T>;
  readonly #reader: EndpointReader | undefined;
  readonly #waiting = new Queue<Uint8Array>();
  readonly #changed = new Condition();
  /** It is thrown once the reports that came before it have been read. */
  #failure: { error: unknown } | undefined;
  #isStopped = false;
  #controller!: ReadableStreamDefaultController<T>;

  constructor(device: Device, plan: ReportPlan<T>) {
    const { request, depth, maxPending } = this.#plan = plan;
    this.stream = new ReadableStream({
      start: (controller) => void (this.#controller = controller),
      pull: () => this.#deliver(),
      cancel: () => this.#stop(),
    }, { highWaterMark: 0 });
    this.#reader = request && new EndpointReader(device, request.endpoint, request.length, {
      depth: () => Math.min(depth - this.#waiting.size, maxPending),
      receive: (data, status) => {
        if (status === "ok" && data.length > 0) this.#waiting.push(data);
        this.#changed.wake();
      },
      failed: (error) => {
        this.#failure = { error: explained(error, device, request.endpoint) };
        this.#changed.wake();
      },
    });
    this.#reader?.fill();
  }

  /** Ends the stream, even while a reader holds its lock. Resolves when no read is left. */
  close(): Promise<void> {
    if (!this.#isStopped) this.#controller.close();
    return this.#stop();
  }

  async #stop(): Promise<void> {
    this.#isStopped = true;
    this.#changed.wake();
    await this.#reader?.stop();
    this.finished = true;
  }

  async #deliver(): Promise<void> {
    await this.#changed.until(() => this.#waiting.size > 0 || this.#failure || this.#isStopped);
    if (this.#isStopped) return;
    const report = this.#waiting.shift();
    if (report === undefined) {
      await this.#stop();
      throw this.#failure!.error;
    }
    this.#controller.enqueue(this.#plan.decode(report));
    this.#reader!.fill();
  }
}

/** A device that is gone fails the stream as `"closed"`, like any call on it. */
function explained(error: unknown, device: Device, endpoint: number): unknown {
  if (!(error instanceof TransferError)) return error;
  const { completion } = error;
  const source = `endpoint ${endpointName(endpoint)} of ${device.info.busId}`;
  return device.refusal ??
    new TransferError(
      `Reading reports from ${source} keeps failing (${completion.status}, ${completion.errno}).`,
      completion,
    );
}
