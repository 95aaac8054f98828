import { NO_BYTES } from "../../support/bytes.ts";
import { checkBytes } from "../../support/checks.ts";
import { hasCode, UsbipError } from "../../support/errors.ts";
import { abortable, afterMicrotasks, withDeadline } from "../../support/timers.ts";

const FLUSH_TIME = 5000;

/** A port's writable stream. The port can flush and end it even while a writer holds its lock. */
export class Transmitter {
  readonly stream: WritableStream<Uint8Array>;
  /** Whether the stream's user has closed or aborted it, or has been told of its failure. */
  finished = false;
  readonly #sink: WritableStreamDefaultWriter<Uint8Array>;
  readonly #packetSize: number;
  #controller!: WritableStreamDefaultController;
  #writing: Promise<void> | undefined;

  constructor(sink: WritableStream<Uint8Array>, packetSize: number) {
    this.#sink = sink.getWriter();
    this.#packetSize = packetSize;
    const finish = (work: Promise<void>): Promise<void> => work.finally(() => this.finished = true);
    this.stream = new WritableStream({
      start: (controller) => {
        this.#controller = controller;
        // Any other failure waits for the next write or the close, since it means that data was lost.
        this.#sink.closed.catch((error) => hasCode(error, "closed") && controller.error(error));
        // At the signal, since `abort` is not called until a stuck write has ended.
        controller.signal.addEventListener("abort", () => this.#sink.abort(controller.signal.reason).catch(() => {}));
      },
      write: (chunk) => this.#writing = this.#write(chunk).finally(() => this.#writing = undefined),
      close: () => finish(this.#sink.close()),
      abort: (reason) => finish(this.#sink.abort(reason)),
    });
  }

  /** Sends what has been written, and fails later writes with `reason`. Rejects if some of it was lost. */
  async stop(reason: Error): Promise<void> {
    try {
      await withDeadline({ timeout: FLUSH_TIME, expired: unsent }, (signal) => abortable(this.#flush(), signal));
    } finally {
      this.#controller.error(reason);
      await this.#sink.abort(reason).catch(() => {});
    }
  }

  async #write(chunk: Uint8Array): Promise<void> {
    try {
      if (checkBytes("A chunk", chunk).length === 0) return;
      await this.#sink.write(chunk);
      // A device may hold whole packets back until a short one ends the transfer.
      if (chunk.length % this.#packetSize === 0) await this.#sink.write(NO_BYTES);
    } catch (error) {
      await this.#sink.abort(error).catch(() => {});
      this.finished = true;
      throw error;
    }
  }

  async #flush(): Promise<void> {
    // A writer's queue cannot be seen. It is empty when no write follows the last one.
    do {
      await this.#writing;
      await new Promise<void>(afterMicrotasks);
    } while (this.#writing);
    if (this.finished) return;
    // Closing fails if the user has begun to close too; `closed` has the outcome either way.
    await this.#sink.close().catch(() => this.#sink.closed).catch((error) => {
      // The device left with nothing in flight, so nothing was lost.
      if (!hasCode(error, "closed")) throw error;
    });
  }
}

function unsent(): UsbipError {
  const advice = "To wait for longer, close the writable stream before the port.";
  return new UsbipError("timeout", `The port closed with data still unsent after ${FLUSH_TIME} ms. ${advice}`);
}
