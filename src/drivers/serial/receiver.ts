import type { Device, EndpointDescriptor } from "../../../mod.ts";
import { Queue } from "../../support/queue.ts";
import { pause } from "../../support/timers.ts";
import { LineError, type LineErrorKind } from "./line_error.ts";
import { onLock } from "./on_lock.ts";
import { PacketReader, type PacketSink } from "./packet_reader.ts";
import type { ReadAhead } from "./read_ahead.ts";

/**
 * Milliseconds before a stream ends that had nothing to wait for. Otherwise `while (port.readable)` would go round in
 * microtasks for ever, and no timer would run.
 */
const END_DELAY = 10;
/** What a line error counts as among the bytes held, so that those are bounded too. */
const ERROR_SIZE = 16;

/** What has been received, and the streams that give it out, one after another. */
export class Receiver {
  readonly #device: Device;
  readonly #endpoint: EndpointDescriptor;
  readonly #readAhead: ReadAhead;
  readonly #decode: PacketSink["packet"];
  readonly #items = new Queue<Uint8Array | LineErrorKind>();
  #held = 0;
  #reader: PacketReader | undefined;
  /** Why the reader gave up. It is thrown once all that came before has been read. */
  #failure: { error: unknown } | undefined;
  #stream: ReadableStream<Uint8Array> | undefined;
  #controller: ReadableStreamDefaultController<Uint8Array> | undefined;
  #wake: (() => void) | undefined;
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
    decode: PacketSink["packet"],
  ) {
    this.#device = device;
    this.#endpoint = endpoint;
    this.#readAhead = readAhead;
    this.#decode = decode;
  }

  /** The current stream, or a fresh one if that has ended. */
  get stream(): ReadableStream<Uint8Array> {
    if (this.#stream) return this.#stream;
    this.read();
    const stream = this.#stream = new ReadableStream<Uint8Array>({
      start: (controller) => void (this.#controller = controller),
      pull: (controller) => this.#pull(controller),
      cancel: () => this.#cancel(),
    }, { highWaterMark: 0 });
    onLock(stream, () => this.#hasNewReader ||= this.#stream === stream);
    return stream;
  }

  /** Starts to read, unless it has. */
  read(): void {
    if (this.#closed) return;
    this.#reader ??= new PacketReader(this.#device, this.#endpoint, {
      depth: () => this.#readAhead.depth(this.#held),
      packet: (packet, isCut) => {
        this.#readAhead.count(packet.length);
        this.#decode(packet, isCut);
      },
      failed: (error) => {
        this.#failure = { error };
        this.#wake?.();
      },
    });
    this.#reader.fill();
  }

  /** Submits reads if more are needed now. */
  readMore(): void {
    this.#reader?.fill();
  }

  push(item: Uint8Array | LineErrorKind): void {
    if (this.#discarding > 0 || this.#closed || item.length === 0) return;
    this.#items.push(item);
    this.#held += sizeOf(item);
    this.#wake?.();
  }

  /** Drops what is held, and what arrives until `work` has ended. */
  async discardDuring(work: () => Promise<void> | undefined): Promise<void> {
    this.#items.takeAll();
    this.#held = 0;
    this.#discarding++;
    try {
      await work();
    } finally {
      this.#discarding--;
      this.readMore();
    }
  }

  /** Resolves when I/O has ceased. A reader sees the end of its stream, even while it holds the lock. */
  async close(): Promise<void> {
    this.#closed = true;
    await this.discardDuring(() => this.#reader?.stop());
    this.#controller?.close();
    this.#retireStream();
  }

  async #pull(controller: ReadableStreamDefaultController<Uint8Array>): Promise<void> {
    const isCurrent = (): boolean => this.#controller === controller;
    this.#hasNewReader = false;
    if (this.#items.size === 0 && (this.#failure || this.#closed)) await pause(END_DELAY);
    while (isCurrent() && this.#items.size === 0 && !this.#failure && !this.#closed) {
      await new Promise<void>((resolve) => this.#wake = resolve);
    }
    // A pull outlives a read that was given up. What it gave would wait in the stream's own queue, out of a purge's
    // reach. The next read pulls again.
    if (!isCurrent() || !this.#stream!.locked || this.#hasNewReader) return;
    const item = this.#take();
    if (item instanceof Uint8Array) return controller.enqueue(item);
    this.#retireStream();
    if (item) return controller.error(new LineError(item));
    if (this.#closed) return controller.close();
    controller.error(this.#failure!.error);
    this.#reader = this.#failure = undefined;
  }

  #take(): Uint8Array | LineErrorKind | undefined {
    const item = this.#items.shift();
    if (item) this.#held -= sizeOf(item);
    this.readMore();
    return item;
  }

  /** The next stream can be had at once, but its reads wait until these have gone. */
  async #cancel(): Promise<void> {
    const reader = this.#reader;
    this.#retireStream();
    this.#failure = undefined;
    await this.discardDuring(() => reader?.stop());
    if (this.#reader === reader) this.#reader = undefined;
    if (this.#stream) this.read();
  }

  #retireStream(): void {
    this.#stream = this.#controller = undefined;
    this.#wake?.();
  }
}

function sizeOf(item: Uint8Array | LineErrorKind): number {
  return typeof item === "string" ? ERROR_SIZE : item.length;
}
