import type { Device, EndpointDescriptor } from "../../../mod.ts";
import { Condition } from "../../support/condition.ts";
import { pause } from "../../support/timers.ts";
import { EndpointReader } from "../shared/endpoint_reader.ts";
import { onLock } from "./on_lock.ts";

import type { ReadAhead } from "./read_ahead.ts";
import { type InputItem, MAX_UNREAD, UnreadInput } from "./unread_input.ts";

/**
 * Milliseconds before a stream ends that had nothing to wait for. Otherwise `while (port.readable)` would go round in
 * microtasks for ever, and no timer would run.
 */
const END_DELAY = 10;

/** `isCut` says that the device sent more than a packet holds, and that the rest was lost. */
type Decode = (packet: Uint8Array, isCut: boolean) => void;

/** Keeps what a port receives, and gives it out: to one stream after another, or to the calls in `read_calls.ts`. */
export class Receiver {
  readonly unread = new UnreadInput();
  /** Woken whenever `changes` goes up. */
  readonly changed = new Condition();
  /** Counts the events that concern someone who waits for input. */
  changes = 0;
  readonly #device: Device;
  readonly #endpoint: EndpointDescriptor;
  readonly #readAhead: ReadAhead;
  readonly #decode: Decode;
  #reader: EndpointReader | undefined;
  /** Why the reader gave up. It is thrown once all that came before has been read. */
  #failure: { error: unknown } | undefined;
  #stream: ReadableStream<Uint8Array> | undefined;
  #controller: ReadableStreamDefaultController<Uint8Array> | undefined;
  /** Whether the input was last used by a call, and not by a stream's reader. */
  #keepsForCalls = false;
  /**
   * Set from a stream's cancel until the input is next wanted, and holds what has come since. What came before stays in
   * `unread`, where a call still gets it, but no fresh stream.
   */
  #sinceCancel: InputItem[] | undefined;
  /** Whether the lock has changed hands since the latest pull began. */
  #hasNewReader = false;
  /** While this is above 0, what arrives is dropped. */
  #discarding = 0;
  #closed = false;

  /** `decode` gets each packet, and calls `push` with what it holds. */
  constructor(
    device: Device,
    endpoint: EndpointDescriptor,
    readAhead: ReadAhead,
    decode: Decode,
  ) {
    this.#device = device;
    this.#endpoint = endpoint;
    this.#readAhead = readAhead;
    this.#decode = decode;
  }

  /** The current stream, or a fresh one if that has ended. */
  get stream(): ReadableStream<Uint8Array> {
    if (this.#stream) return this.#stream;
    if (this.#sinceCancel) this.unread.clear();
    this.#resume();
    this.read();
    const stream = this.#stream = new ReadableStream<Uint8Array>({
      start: (controller) => void (this.#controller = controller),
      pull: (controller) => this.#pull(controller),
      cancel: () => this.#cancel(),
    }, { highWaterMark: 0 });
    onLock(stream, () => {
      if (this.#stream !== stream) return;
      this.#hasNewReader = true;
      this.#keepsForCalls = false;
      this.#wake();
    });
    return stream;
  }

  get isLocked(): boolean {
    return this.#stream?.locked ?? false;
  }

  get isClosed(): boolean {
    return this.#closed;
  }

  get hasFailed(): boolean {
    return this.#failure !== undefined;
  }

  /**
   * Until a stream gets a reader, the input is joined as it comes, and reading goes on until `MAX_UNREAD` bytes wait.
   */
  keepForCalls(): void {
    this.#keepsForCalls = true;
    this.#resume();
    this.unread.join();
    this.read();
  }

  takeJoined(length: number): Uint8Array {
    const taken = this.unread.takeJoined(length);
    this.readMore();
    return taken;
  }

  /** Gives the reason why reading has failed. The next call or stream tries again. */
  async takeFailure(): Promise<unknown> {
    const failure = this.#failure!;
    await pause(END_DELAY);
    if (this.#failure === failure) this.#reader = this.#failure = undefined;
    return failure.error;
  }

  /** Starts to read, unless it has. */
  read(): void {
    if (this.#closed) return;
    // Each read is of one packet. A longer one would hold data back until a short packet, and lose it if cancelled.
    this.#reader ??= new EndpointReader(this.#device, this.#endpoint.address, this.#endpoint.maxPacketSize, {
      depth: () => this.#readAhead.depth(this.#backlog),
      receive: (packet, status) => {
        this.#readAhead.count(packet.length);
        this.#decode(packet, status === "babble");
      },
      failed: (error) => {
        this.#failure = { error };
        this.#wake();
      },
    });
    this.#reader.fill();
  }

  /** Submits reads if more are needed now. */
  readMore(): void {
    this.#reader?.fill();
  }

  push(item: InputItem): void {
    if (this.#discarding > 0 || this.#closed || (item instanceof Uint8Array && item.length === 0)) return;
    if (this.#sinceCancel) return void this.#sinceCancel.push(item);
    this.unread.push(item);
    if (this.#keepsForCalls) this.unread.join();
    this.#wake();
  }

  /** Drops what is held, and what arrives until `work` has ended. */
  async discardDuring(work: () => Promise<void> | undefined): Promise<void> {
    this.unread.clear();
    this.#sinceCancel &&= [];
    this.#discarding++;
    try {
      await work();
      this.#device.dropKeptData(this.#endpoint.address);
    } finally {
      this.#discarding--;
      this.readMore();
    }
  }

  /** Resolves when I/O has ceased. A reader sees the end of its stream, even while it holds the lock. */
  async close(): Promise<void> {
    this.#closed = true;
    this.#wake();
    await this.#reader?.stop();
    this.unread.clear();
    this.#controller?.close();
    this.#retireStream();
  }

  async #pull(controller: ReadableStreamDefaultController<Uint8Array>): Promise<void> {
    const isCurrent = (): boolean => this.#controller === controller;
    this.#hasNewReader = false;
    const hasEnded = (): boolean => this.#closed || (this.unread.isEmpty && this.hasFailed);
    if (hasEnded()) await pause(END_DELAY);
    const isReady = (): boolean => !isCurrent() || !this.unread.isEmpty || hasEnded();
    while (!isReady()) await this.changed.until(isReady);
    // A pull outlives a read that was given up. What it gave would wait in the stream's own queue, out of a purge's
    // reach. The next read pulls again.
    if (!isCurrent() || !this.#stream!.locked || this.#hasNewReader) return;
    const item = this.#closed ? undefined : this.unread.shift();
    this.readMore();
    if (item instanceof Uint8Array) return controller.enqueue(item);
    this.#retireStream();
    if (item) return controller.error(item);
    if (this.#closed) return controller.close();
    controller.error(this.#failure!.error);
    this.#reader = this.#failure = undefined;
  }

  /** The unread bytes that count against the read-ahead. Packets that wait behind a line error always do. */
  get #backlog(): number {
    const { size, joinedSize } = this.unread;
    return this.#keepsForCalls ? size - Math.min(joinedSize, MAX_UNREAD) : size;
  }

  /** The next stream can be had at once, but its reads wait until these have gone. */
  async #cancel(): Promise<void> {
    const reader = this.#reader;
    this.#retireStream();
    this.#failure = undefined;
    this.#sinceCancel = [];
    this.#keepsForCalls = false;
    await reader?.stop();
    if (this.#reader === reader) this.#reader = undefined;
    if (this.#stream || this.#keepsForCalls) this.read();
  }

  #resume(): void {
    for (const item of this.#sinceCancel ?? []) this.unread.push(item);
    this.#sinceCancel = undefined;
  }

  #retireStream(): void {
    this.#stream = this.#controller = undefined;
    this.#wake();
  }

  #wake(): void {
    this.changes++;
    this.changed.wake();
  }
}
