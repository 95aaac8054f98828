import type { Device } from "../../../mod.ts";
import type { SerialPort as DriverPort } from "../../drivers/serial/mod.ts";
import { abortable, afterMicrotasks } from "../../support/timers.ts";
import { type Bytes, copyOf } from "../platform/buffer_source.ts";
import { streamError } from "./stream_errors.ts";

/** The bytes that may be on their way after their writes have resolved, as in an operating system's buffer. */
const MIN_WRITE_AHEAD = 4096;

/** A port's writable streams, one after another. */
export class PortOutput {
  /** The bytes written since the device was last known to have taken them all. */
  unconfirmed = 0;
  readonly #port: DriverPort;
  readonly #device: Device;
  readonly #bufferSize: number;
  #stream: WritableStream<Bytes> | undefined;
  #controller: WritableStreamDefaultController | undefined;
  #sink: WritableStreamDefaultWriter<Uint8Array> | undefined;
  /** Ends the write or the close that is under way. */
  #interrupt: AbortController | undefined;
  #closing: Promise<void> | undefined;

  constructor(port: DriverPort, device: Device, bufferSize: number) {
    this.#port = port;
    this.#device = device;
    this.#bufferSize = bufferSize;
  }

  /** The current stream, or a fresh one if that has ended. */
  get stream(): WritableStream<Bytes> {
    return this.#stream ??= this.#newStream();
  }

  get locked(): boolean {
    return this.#stream?.locked ?? false;
  }

  /**
   * Fails the stream, even while a writer holds its lock. Writes that have resolved stay on their way, and a close of
   * the stream that is under way gets `timeForClose()` milliseconds.
   */
  async end(error: Error, timeForClose: () => number): Promise<void> {
    // Writes that were not awaited get their turn.
    await new Promise<void>(afterMicrotasks);
    if (this.#closing) await abortable(this.#closing, AbortSignal.timeout(Math.ceil(timeForClose()))).catch(() => {});
    this.#controller?.error(error);
    if (!this.#interrupt) return;
    this.#interrupt.abort(error);
    await this.#sink?.abort().catch(() => {});
  }

  #newStream(): WritableStream<Bytes> {
    const isCurrent = (): boolean => this.#stream === stream;
    const stream: WritableStream<Bytes> = new WritableStream<Bytes>({
      start: (controller) => {
        const { signal } = this.#controller = controller;
        // At the signal, since `abort` is not called until a stuck write has ended.
        signal.addEventListener("abort", () => isCurrent() && this.#interrupt?.abort(signal.reason));
      },
      write: (chunk) => this.#write(chunk),
      close: () => this.#closing = this.#close().finally(() => this.#closing = undefined),
      abort: () => isCurrent() ? this.#discard() : undefined,
    }, { highWaterMark: this.#bufferSize, size: (chunk) => chunk?.byteLength ?? 0 });
    return stream;
  }

  async #write(chunk: Bytes): Promise<void> {
    let data: Uint8Array;
    try {
      data = copyOf(chunk);
    } catch (error) {
      this.#retireStream();
      throw error;
    }
    await this.#attempt(async () => {
      await (this.#sink ??= this.#port.writable.getWriter()).write(data);
      if ((this.unconfirmed += data.length) > Math.max(this.#bufferSize, MIN_WRITE_AHEAD)) await this.#flush();
    });
  }

  async #close(): Promise<void> {
    await this.#attempt((signal) => this.#flush().then(() => this.#port.drain({ signal })));
    this.#retireStream();
  }

  async #flush(): Promise<void> {
    await this.#sink?.close();
    this.#sink = undefined;
    this.unconfirmed = 0;
  }

  async #attempt(work: (signal: AbortSignal) => Promise<void>): Promise<void> {
    const { signal } = this.#interrupt = new AbortController();
    try {
      await abortable(work(signal), signal);
    } catch (cause) {
      const error = signal.aborted ? signal.reason : await streamError(cause, this.#device);
      await this.#discard();
      throw error;
    } finally {
      this.#interrupt = undefined;
    }
  }

  /** A device that has left, or a port that has closed, has nothing to discard. */
  async #discard(): Promise<void> {
    // Together, since the driver's abort alone lets the writes in flight finish.
    await Promise.allSettled([this.#sink?.abort(), this.#port.purge("output")]);
    this.#sink = undefined;
    this.unconfirmed = 0;
    this.#retireStream();
  }

  #retireStream(): void {
    this.#stream = this.#controller = undefined;
  }
}
