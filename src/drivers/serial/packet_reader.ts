import { Anchor, type Device, type EndpointDescriptor, TransferError } from "../../../mod.ts";
import { NO_BYTES } from "../../support/bytes.ts";
import { hasStatus } from "../../support/errors.ts";
import { Queue } from "../../support/queue.ts";
import { pause } from "../../support/timers.ts";

/** The waits, in milliseconds, after each failure of a run. One more failure ends the reading. */
const RETRY_DELAYS = [0, 10, 40, 150, 400];
/** Failures further apart than this are not one run, even with no packet between them. */
const RUN_GAP = 5000;

/** It has its packet once it has finished. */
interface Read {
  packet?: Uint8Array;
  isCut?: boolean;
}

/** Who a {@linkcode PacketReader} reads for. */
export interface PacketSink {
  /** How many reads should be in flight now. */
  depth(): number;
  /** `isCut` says that the device sent more than a packet holds, and the rest was lost. */
  packet(packet: Uint8Array, isCut: boolean): void;
  /** The reading has ended for good, and every packet has been handed over. */
  failed(error: unknown): void;
}

/**
 * Keeps reads in flight on an IN endpoint, and hands their packets over in order. It clears a stall, and reads on after
 * an error unless that persists.
 *
 * Each read is of one packet. A longer one would hold data back until a short packet, and lose it if cancelled.
 */
export class PacketReader {
  readonly #device: Device;
  readonly #endpoint: EndpointDescriptor;
  readonly #sink: PacketSink;
  readonly #anchor = new Anchor();
  readonly #stopped = new AbortController();
  /** Oldest first. A server may complete them out of order. */
  readonly #reads = new Queue<Read>();
  #recovery: Promise<void> | undefined;
  /** Those of the current run, oldest first. */
  #failures: unknown[] = [];
  #failedAt = -Infinity;

  constructor(device: Device, endpoint: EndpointDescriptor, sink: PacketSink) {
    this.#device = device;
    this.#endpoint = endpoint;
    this.#sink = sink;
  }

  /** Submits reads up to the sink's depth. */
  fill(): void {
    if (this.#recovery || this.#stopped.signal.aborted) return;
    for (let missing = this.#sink.depth() - this.#reads.size; missing > 0; missing--) void this.#read();
  }

  /** Resolves when I/O has ceased. What arrives until then is still handed over. */
  async stop(): Promise<void> {
    this.#stopped.abort();
    await Promise.all([this.#anchor.poison(), this.#recovery]);
  }

  async #read(): Promise<void> {
    const read: Read = {};
    this.#reads.push(read);
    try {
      read.packet = await this.#device.read(this.#endpoint.address, this.#endpoint.maxPacketSize, {
        anchor: this.#anchor,
      });
      this.#failures.length = 0;
    } catch (error) {
      read.packet = error instanceof TransferError ? error.completion.data : NO_BYTES;
      read.isCut = hasStatus(error, "babble");
      if (!this.#stopped.signal.aborted) this.#recovery ??= this.#recover(error);
    }
    while (this.#reads.peek()?.packet) {
      const { packet, isCut = false } = this.#reads.shift()!;
      this.#sink.packet(packet!, isCut);
    }
    this.fill();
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
      await pause(delay, signal);
      if (hasStatus(error, "stall")) await this.#clearHalt();
    } catch (cause) {
      await this.#anchor.poison();
      if (signal.aborted) return;
      this.#stopped.abort();
      this.#sink.failed(cause);
    }
    this.#recovery = undefined;
    this.fill();
  }

  async #clearHalt(): Promise<void> {
    await this.#anchor.kill();
    // Some devices refuse the request, and carry on. The next read tells.
    await this.#device.clearHalt(this.#endpoint.address, { anchor: this.#anchor }).catch((error) => {
      if (!hasStatus(error, "stall", "error")) throw error;
    });
  }
}
