import type { Device } from "../../../mod.ts";
import type { SerialPort as DriverPort } from "../../drivers/serial/mod.ts";
import { NO_BYTES } from "../../support/bytes.ts";
import { streamError } from "./stream_errors.ts";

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
export class PortInput {
  readonly #port: DriverPort;
  readonly #device: Device;
  readonly #chunkSize: number;
  #current: Current | undefined;
  #source: ReadableStreamDefaultReader<Uint8Array> | undefined;
  /** Of the driver's latest chunk. */
  #rest: Uint8Array = NO_BYTES;
  /**
   * The read of the driver's next chunk. It outlives a stream that is cancelled, since that chunk is the next stream's.
   */
  #fetching: Promise<void> | undefined;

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
        this.#rest = NO_BYTES;
        // Later writes wait for the purge, so it cannot drop their answers. It fails only if the
        // device has left or the port has closed, and then there is nothing to discard.
        return this.#port.purge("input").catch(() => {});
      },
    }, { highWaterMark: 0 });
    return { stream, end };
  }

  /** Gives nothing if `stream` has ended meanwhile. */
  async #read(stream: ReadableStream): Promise<Uint8Array<ArrayBuffer> | undefined> {
    const isCurrent = (): boolean => this.#current?.stream === stream;
    if (this.#rest.length === 0) await (this.#fetching ??= this.#fetch().finally(() => this.#fetching = undefined));
    if (!isCurrent() || this.#rest.length === 0) return undefined;
    const chunk = this.#rest.slice(0, this.#chunkSize);
    this.#rest = this.#rest.subarray(chunk.length);
    return chunk;
  }

  async #fetch(): Promise<void> {
    try {
      this.#rest = (await (this.#source ??= this.#port.readable.getReader()).read()).value ?? NO_BYTES;
    } catch (cause) {
      this.#source = undefined;
      this.end(await streamError(cause, this.#device));
    }
  }
}
