import type { Device } from "../../../mod.ts";
import type { SerialPort as DriverPort } from "../../drivers/serial/mod.ts";
import { NO_BYTES } from "../../support/bytes.ts";
import { streamError } from "./errors.ts";

/** The stream that a port's `readable` gives at the moment. */
interface Current {
  readonly stream: ReadableStream<Uint8Array>;
  /** Closes the stream, or fails it with `error`. */
  end(error?: Error): void;
}

/**
 * A port's byte streams, one after another. The driver reads ahead and they do not, since a stream that fails drops
 * its queue, and with it the bytes that came before a line error.
 */
export class Input {
  readonly #port: DriverPort;
  readonly #device: Device;
  readonly #chunkSize: number;
  #current: Current | undefined;
  #source: ReadableStreamDefaultReader<Uint8Array> | undefined;
  /** Of the driver's latest chunk. */
  #rest: Uint8Array = NO_BYTES;
  #discarding: Promise<void> | undefined;

  constructor(port: DriverPort, device: Device, chunkSize: number) {
    this.#port = port;
    this.#device = device;
    this.#chunkSize = chunkSize;
  }

  /** The current stream, or a fresh one if that has ended. */
  get stream(): ReadableStream<Uint8Array> {
    return (this.#current ??= this.#newStream()).stream;
  }

  get locked(): boolean {
    return this.#current?.stream.locked ?? false;
  }

  /** Ends the stream, even while a reader holds its lock. */
  end(error?: Error): void {
    this.#current?.end(error);
    this.#current = undefined;
  }

  #newStream(): Current {
    let end!: Current["end"];
    const stream = new ReadableStream({
      type: "bytes",
      start(controller) {
        end = (error) => {
          if (error) return controller.error(error);
          try {
            controller.close();
            controller.byobRequest?.respond(0);
          } catch (partlyFilled) {
            controller.error(partlyFilled);
          }
        };
      },
      pull: async (controller) => {
        const chunk = await this.#read(stream);
        if (chunk && this.#current?.stream === stream) controller.enqueue(chunk);
      },
      cancel: () => {
        // At once, or `while (port.readable)` would go round on the closed stream and let no I/O run.
        this.#current = undefined;
        return this.#discarding = this.#discard(this.#discarding);
      },
    }, { highWaterMark: 0 });
    return { stream, end };
  }

  /** Gives nothing if `stream` has ended meanwhile. */
  async #read(stream: ReadableStream): Promise<Uint8Array<ArrayBuffer> | undefined> {
    const isCurrent = (): boolean => this.#current?.stream === stream;
    await this.#discarding;
    if (isCurrent() && this.#rest.length === 0) {
      try {
        const { value = NO_BYTES } = await (this.#source ??= this.#port.readable.getReader()).read();
        if (isCurrent()) this.#rest = value;
      } catch (cause) {
        this.#source = undefined;
        const error = await streamError(cause, this.#device);
        if (isCurrent()) this.end(error);
      }
    }
    if (!isCurrent() || this.#rest.length === 0) return undefined;
    const chunk = this.#rest.slice(0, this.#chunkSize);
    this.#rest = this.#rest.subarray(chunk.length);
    return chunk;
  }

  /** A device that has left, or a port that has closed, has nothing to discard. */
  async #discard(earlier: Promise<void> | undefined): Promise<void> {
    this.#rest = NO_BYTES;
    await earlier;
    await this.#source?.cancel().catch(() => {});
    // Taking the next stream starts its reads, so that the chip does not overrun until someone asks for it.
    this.#source = this.#port.readable.getReader();
    await this.#port.purge("input").catch(() => {});
  }
}
