import type { Transfer, TransferObserver } from "../connection/transfer.ts";
import { BatchWriter } from "../support/batch_writer.ts";
import { invalid, quoted } from "../support/checks.ts";
import { type ErrorCode, messageOf, UsbipError } from "../support/errors.ts";
import { startTimer } from "../support/timers.ts";
import type { ExportedDevice } from "../wire/operations.ts";
import { encodeEvent, encodeFileHeader, type UsbmonEvent } from "./usbmon.ts";

/** The most bytes that wait for the sink. */
const MAX_BACKLOG = 64 << 20;
/** How long `close` waits for the sink, so that closing a device takes bounded time. */
const CLOSE_TIME = 5000;

/**
 * Writes the transfers of a device to a sink. It never holds the device back: if the sink fails or falls too far
 * behind, the capture ends there and says so. What it has written is then a whole pcap file with no holes.
 */
export class Capture {
  readonly #writer: WritableStreamDefaultWriter<Uint8Array>;
  readonly #output: BatchWriter;
  readonly #onError: (error: UsbipError) => void;
  readonly #ids = new WeakMap<Transfer, number>();
  #lastId = 0;
  #closing: Promise<void> | undefined;
  #failed = false;

  constructor(sink: WritableStream<Uint8Array>, onError = (error: UsbipError): void => console.warn(error.message)) {
    if (!(sink instanceof WritableStream) || sink.locked) {
      throw invalid(`capture must be a WritableStream that is not locked, not ${quoted(sink)}.`);
    }
    this.#writer = sink.getWriter();
    this.#output = new BatchWriter((batch) => this.#writer.write(batch), { onError: this.#onSinkError });
    this.#onError = onError;
    this.#append(encodeFileHeader());
  }

  observerFor({ busNumber, deviceNumber }: ExportedDevice): TransferObserver {
    const record = (urb: Transfer, result?: UsbmonEvent["result"]): void => {
      if (this.#failed) return;
      const time = performance.timeOrigin + performance.now();
      this.#append(encodeEvent({ id: this.#ids.get(urb)!, time, busNumber, deviceNumber, urb, result }));
    };
    return {
      submitted: (transfer) => {
        this.#ids.set(transfer, ++this.#lastId);
        record(transfer);
      },
      finished: (transfer, errno, actualLength, data, packets) =>
        record(transfer, { errno, actualLength, data, packets }),
    };
  }

  /** Writes what is left and closes the sink. Never rejects. */
  close(): Promise<void> {
    return this.#closing ??= this.#close();
  }

  async #close(): Promise<void> {
    const { promise, resolve } = Promise.withResolvers<void>();
    const timer = startTimer(CLOSE_TIME, () => {
      this.#fail("timeout", `its sink had not taken the rest ${CLOSE_TIME} ms after the device closed.`);
      resolve();
    });
    this.#output.flushed().then(() => this.#writer.close()).catch(this.#onSinkError).then(resolve);
    await promise;
    clearTimeout(timer);
  }

  #append(record: Uint8Array): void {
    if (this.#output.backlog + record.length <= MAX_BACKLOG) this.#output.add(record);
    else this.#fail("timeout", `its sink fell ${MAX_BACKLOG >> 20} MiB behind. Later transfers are missing.`);
  }

  readonly #onSinkError = (cause: unknown): void => {
    this.#fail("closed", `its sink failed (${messageOf(cause)}).`, cause);
  };

  #fail(code: ErrorCode, reason: string, cause?: unknown): void {
    if (this.#failed) return;
    this.#failed = true;
    const error = new UsbipError(code, `The capture is incomplete: ${reason}`, { cause });
    // We are in the middle of a transfer, so the user's handler runs later. An exception of its own then harms nothing.
    queueMicrotask(() => this.#onError(error));
  }
}
