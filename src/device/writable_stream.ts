import { Anchor } from "../anchor/anchor.ts";
import type { UrbRequest } from "../anchor/urb.ts";
import { checkBytes } from "../support/checks.ts";
import type { Completion } from "../support/completion.ts";
import { afterMicrotasks, startTimer } from "../support/timers.ts";
import { Errno } from "../wire/errno.ts";
import { StreamDepth } from "./stream_depth.ts";
import type { IsochronousPlan, StreamLinks, StreamPlan } from "./streams.ts";
import { hasFailed, transferError } from "./transfer_calls.ts";

/** Milliseconds for which an abort lets writes finish, however deep the stream has made its own queue. */
const ABORT_TIME = 800;

export function writableStream(links: StreamLinks, plan: StreamPlan): WritableStream<Uint8Array> {
  return (plan.isochronous ? new PacketWriter(links, plan, plan.isochronous) : new ChunkWriter(links, plan)).stream;
}

/** How a writable stream waits and ends. It reports an error only once its I/O has ceased. */
abstract class EndpointWriter {
  readonly stream: WritableStream<Uint8Array>;
  protected readonly anchor = new Anchor();
  protected readonly plan: StreamPlan;
  readonly #links: StreamLinks;
  #controller!: WritableStreamDefaultController;
  #wake: (() => void) | undefined;
  #failure: { error: unknown; stopped: Promise<void> } | undefined;
  readonly #stopListening: () => void;

  constructor(links: StreamLinks, plan: StreamPlan) {
    this.#links = links;
    this.plan = plan;
    this.#stopListening = links.device.onClose((refusal) => this.#stop(refusal, "kill"));
    this.stream = new WritableStream({
      start: (controller) => {
        this.#controller = controller;
        // At the signal, since `abort` is not called until a stuck write has ended.
        controller.signal.addEventListener("abort", () => this.#abort(controller.signal.reason));
      },
      write: (chunk) => this.#write(chunk, 0),
      close: () => this.#close(),
      abort: () => this.#failure?.stopped,
    });
  }

  protected get hasStopped(): boolean {
    return this.#failure !== undefined;
  }

  /** Takes a copy of the next part of `chunk` and gives its length, or gives `undefined` if there is no room yet. */
  protected abstract take(chunk: Uint8Array, at: number): number | undefined;

  /** Sends what has been taken and held back, if there is room. */
  protected flush(): void {}

  /** `onDone` gives the completion by which the transfer is judged. A refusal ends the stream. */
  protected submit(request: UrbRequest, onDone: (completion: Completion) => Completion): void {
    request.onComplete = (given) => {
      const completion = onDone(given);
      if (hasFailed(completion)) this.#fail(completion);
      this.flush();
      this.#wake?.();
    };
    try {
      this.anchor.submit(this.#links.device, request);
    } catch (refusal) {
      this.#stop(refusal, "drain");
    }
  }

  /** Makes no promise unless it has to wait. */
  #write(chunk: Uint8Array, at: number): Promise<void> | undefined {
    try {
      checkBytes("A chunk", chunk);
      while (!this.#failure) {
        const length = this.take(chunk, at);
        if (length === undefined) return this.#nextCompletion().then(() => this.#write(chunk, at));
        if ((at += length) >= chunk.length) break;
      }
    } catch (refusal) {
      // The chunks before it are sound.
      this.flush();
      this.#stop(refusal, "drain");
    }
    return this.#failure && this.#throwFailure();
  }

  #nextCompletion(): Promise<void> {
    return new Promise((resolve) => this.#wake = resolve);
  }

  async #close(): Promise<void> {
    this.#stopListening();
    this.flush();
    await this.anchor.waitEmpty();
    if (this.#failure) await this.#throwFailure();
  }

  #abort(reason: unknown): void {
    // Where unlinks go out at once, a kill would cut off a write that the device is in the middle of taking.
    this.#stop(reason, this.#links.unlinksAtOnce && !this.plan.isochronous ? "drain" : "kill");
    const timer = startTimer(this.plan.depth === undefined ? ABORT_TIME : Infinity, () => void this.anchor.kill());
    this.#failure!.stopped.then(() => clearTimeout(timer));
  }

  /** The transfers behind one that failed would put their data after a gap, so they are killed even during a drain. */
  #fail(completion: Completion): void {
    this.#stop(this.#failure?.error ?? transferError(this.#links.connection, this.plan, completion), "kill");
  }

  #stop(error: unknown, how: "kill" | "drain"): void {
    this.#stopListening();
    const stopping = this.anchor[how]();
    this.#failure ??= { error, stopped: stopping.then(() => this.#controller.error(error)) };
    this.#wake?.();
  }

  async #throwFailure(): Promise<never> {
    await this.#failure!.stopped;
    throw this.#failure!.error;
  }
}

/** Bulk and interrupt: a transfer for each chunk, or several for one that is too large. */
class ChunkWriter extends EndpointWriter {
  readonly #depth: StreamDepth;
  /** Copies whose transfers have finished. Allocating one costs several times as much as filling it. */
  readonly #spares: Uint8Array[] = [];
  #bytesInFlight = 0;

  constructor(links: StreamLinks, plan: StreamPlan) {
    super(links, plan);
    this.#depth = new StreamDepth(links.connection, plan.depth);
  }

  protected take(chunk: Uint8Array, at: number): number | undefined {
    const length = Math.min(chunk.length - at, this.plan.size);
    if (!this.#depth.allows(this.anchor.size + 1, this.#bytesInFlight + length)) return undefined;
    const spare = this.#spares.pop();
    const data = spare?.length === length ? spare : new Uint8Array(length);
    data.set(length === chunk.length ? chunk : chunk.subarray(at, at + length));
    this.#bytesInFlight += length;
    this.submit({ endpoint: this.plan.endpoint, data, onComplete: undefined }, (completion) => {
      this.#bytesInFlight -= length;
      this.#depth.count(length > 0);
      this.#spares.push(data);
      // The chunks behind it are in flight already, so the rest of a chunk cannot be sent again.
      const isShort = completion.status === "ok" && completion.actualLength < length;
      return isShort ? { ...completion, status: "short", errno: Errno.short } : completion;
    });
    return length;
  }
}

/** Isochronous: gathers packets into transfers. One that is not full goes as soon as the writer pauses. */
class PacketWriter extends EndpointWriter {
  readonly #isochronous: IsochronousPlan;
  #gathered: { data: Uint8Array; size: number; packets: number[] } | undefined;
  #sent = 0;
  #inFlight = 0;

  constructor(links: StreamLinks, plan: StreamPlan, isochronous: IsochronousPlan) {
    super(links, plan);
    this.#isochronous = isochronous;
  }

  protected take(chunk: Uint8Array, at: number): number | undefined {
    const { packetSize, packetsPerTransfer } = this.#isochronous;
    if (this.#gathered?.packets.length === packetsPerTransfer) return undefined;
    if (!this.#gathered) afterMicrotasks(() => this.flush());
    const gathered = this.#gathered ??= { data: new Uint8Array(this.plan.size), size: 0, packets: [] };
    const packet = chunk.subarray(at, at + packetSize);
    gathered.data.set(packet, gathered.size);
    gathered.size += packet.length;
    if (gathered.packets.push(packet.length) === packetsPerTransfer) this.flush();
    return packet.length;
  }

  protected override flush(): void {
    if (!this.#gathered || this.hasStopped || !this.#hasRoom) return;
    const { data, size, packets } = this.#gathered;
    const first = this.#sent;
    this.#gathered = undefined;
    this.#sent += packets.length;
    this.#inFlight += packets.length;
    this.submit({ endpoint: this.plan.endpoint, data: data.subarray(0, size), packets }, (completion) => {
      this.#inFlight -= packets.length;
      if (hasFailed(completion)) return completion;
      for (const [i, packet] of completion.packets!.entries()) {
        if (packet.status !== "ok") this.#isochronous.onPacketError(packet, first + i);
      }
      return completion;
    });
  }

  /** By default it counts packets, so that small transfers cover as much time as full ones. */
  get #hasRoom(): boolean {
    const { usualDepth, packetsPerTransfer } = this.#isochronous;
    const { depth } = this.plan;
    return depth === undefined ? this.#inFlight < usualDepth * packetsPerTransfer : this.anchor.size < depth;
  }
}
