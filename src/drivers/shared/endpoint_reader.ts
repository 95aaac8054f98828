import { Anchor, type Device, type Status, TransferError } from "../../../mod.ts";
import { NO_BYTES } from "../../support/bytes.ts";
import { Condition } from "../../support/condition.ts";
import { hasStatus, messageOf } from "../../support/errors.ts";
import { Queue } from "../../support/queue.ts";
import { startTimer, type Timer } from "../../support/timers.ts";

// Times are in milliseconds.

/** The wait after each failure of a run. One more failure ends the reading. */
const RETRY_DELAYS = [0, 10, 25, 50, 100, 200, 400];
/** Failures further apart than this are not one run, even with no data between them. */
const RUN_GAP = 5000;
/** Some servers answer an idle read at once, with nothing. They are asked again this often, and not in a tight loop. */
const IDLE_INTERVAL = 15;

/** It has a result once it has finished. */
interface ReadSlot {
  result?: { data: Uint8Array; status: Status };
}

/** Who an {@linkcode EndpointReader} reads for. */
export interface ReadSink {
  /** How many reads should be in flight now. */
  depth(): number;
  /** How often to ask a server that answers idle reads at once, if less often than usual will do. */
  readonly idleInterval?: number;
  /** Takes what a read brought. A read that failed may have brought some data too. */
  receive(data: Uint8Array, status: Status): void;
  /** The reading has ended for good, and all data has been handed over. */
  failed(error: unknown): void;
}

/**
 * Keeps reads of `length` bytes in flight on an IN endpoint, and hands their data over in order. It clears a stall, and
 * reads on after an error unless that persists.
 */
export class EndpointReader {
  readonly #device: Device;
  readonly #endpoint: number;
  readonly #length: number;
  readonly #sink: ReadSink;
  readonly #anchor = new Anchor();
  readonly #stopped = new AbortController();
  readonly #deviceClosed = new Condition();
  readonly #stopListening: () => void;
  /** Oldest first. A server may complete them out of order. */
  readonly #reads = new Queue<ReadSlot>();
  #recovery: Promise<void> | undefined;
  /** Those of the current run, oldest first. */
  #failures: unknown[] = [];
  #failedAt = -Infinity;
  /** How many reads in a row have come back empty. */
  #emptyReads = 0;
  /** While this runs, `fill` adds no reads. */
  #idleTimer: Timer;

  constructor(device: Device, endpoint: number, length: number, sink: ReadSink) {
    this.#device = device;
    this.#endpoint = endpoint;
    this.#length = length;
    this.#sink = sink;
    // A program may close the device and not its driver. No timer may be left then, or its test would report a leak.
    this.#stopListening = device.onClose(() => {
      this.#deviceClosed.wake();
      this.#endIdling();
      this.fill();
    });
  }

  /** Submits reads up to the sink's depth. */
  fill(): void {
    if (this.#idleTimer === undefined) this.#submitUpTo(this.#sink.depth());
  }

  /**
   * Resolves when no read is left. Where the server keeps reads, their transfers stay with it, so that no unlink is
   * sent and the next reader gets their data. Elsewhere they are unlinked, and what they bring meanwhile is handed
   * over.
   */
  async stop(): Promise<void> {
    this.#endReading();
    await Promise.all([this.#anchor.waitEmpty(), this.#recovery]);
  }

  #endReading(): void {
    this.#stopped.abort();
    this.#stopListening();
    this.#endIdling();
  }

  #submitUpTo(depth: number): void {
    if (this.#recovery || this.#stopped.signal.aborted) return;
    for (let missing = depth - this.#reads.size; missing > 0; missing--) void this.#read();
  }

  async #read(): Promise<void> {
    const read: ReadSlot = {};
    const { signal } = this.#stopped;
    this.#reads.push(read);
    try {
      const options = { anchor: this.#anchor, signal, leavesAtOnce: true };
      const data = await this.#device.read(this.#endpoint, this.#length, options);
      read.result = { data, status: "ok" };
      this.#failures.length = 0;
      this.#pace(data.length === 0);
    } catch (error) {
      read.result = error instanceof TransferError ? error.completion : { data: NO_BYTES, status: "error" };
      this.#endIdling();
      if (!signal.aborted) this.#recovery ??= this.#recover(error);
    }
    while (this.#reads.peek()?.result) {
      const { data, status } = this.#reads.shift()!.result!;
      this.#sink.receive(data, status);
    }
    this.fill();
  }

  /**
   * One empty read is ordinary: it ends data that filled whole packets. More in a row mean that the endpoint is idle.
   */
  #pace(isEmpty: boolean): void {
    this.#emptyReads = isEmpty ? this.#emptyReads + 1 : 0;
    this.#endIdling();
    if (this.#emptyReads < 2 || this.#stopped.signal.aborted) return;
    this.#idleTimer = startTimer(this.#sink.idleInterval ?? IDLE_INTERVAL, () => {
      this.#submitUpTo(Math.min(this.#sink.depth(), 1));
      // If that read stays pending, the server does wait for data, and the full depth is needed again.
      this.#idleTimer = startTimer(IDLE_INTERVAL + this.#device.roundTrip, () => {
        this.#endIdling();
        this.fill();
      });
    });
  }

  #endIdling(): void {
    clearTimeout(this.#idleTimer);
    this.#idleTimer = undefined;
  }

  async #recover(error: unknown): Promise<void> {
    const { signal } = this.#stopped;
    if (performance.now() - this.#failedAt > RUN_GAP) this.#failures.length = 0;
    this.#failedAt = performance.now();
    const delay = RETRY_DELAYS[this.#failures.push(error) - 1];
    try {
      if (delay === undefined || hasStatus(error, "disconnected")) throw error;
      // A retry that is refused says less than the failure that led to it.
      if (!(error instanceof TransferError)) throw this.#failures[0];
      this.#device.log(`reading again in ${delay} ms, after this: ${messageOf(error)}`);
      await this.#deviceClosed.until(() => this.#device.refusal, { signal, timeout: delay });
      if (hasStatus(error, "stall")) await this.#clearHalt();
    } catch (cause) {
      if (!signal.aborted) await this.#anchor.poison();
      if (signal.aborted) return;
      this.#endReading();
      this.#sink.failed(cause);
    }
    this.#recovery = undefined;
    this.fill();
  }

  /** A halt may be cleared only while its endpoint has no URBs. */
  async #clearHalt(): Promise<void> {
    await this.#anchor.kill();
    // Some devices refuse the request, and carry on. The next read tells.
    await this.#device.clearHalt(this.#endpoint, { signal: this.#stopped.signal }).catch((error) => {
      if (!hasStatus(error, "stall", "error")) throw error;
    });
  }
}
