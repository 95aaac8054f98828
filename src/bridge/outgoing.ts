import { BatchWriter } from "../support/batch_writer.ts";
import { Condition } from "../support/condition.ts";
import { type Transport, writeAll } from "../transport/transport.ts";

/** The bytes that may wait before the device's data is held back. */
const MAX_DATA = 32 << 10;
/**
 * The bytes that may wait in all: with answers, and with the last data of devices that have left, which cannot wait.
 */
const MAX_KEPT = 256 << 10;

/** What goes to a client. Whoever adds to it waits for room, so that a client that does not read costs little. */
export class Outgoing {
  /** When the device last sent something, by `performance.now()`. */
  dataAt = -Infinity;
  readonly #writer: BatchWriter;
  readonly #encode: (data: Uint8Array) => Uint8Array;
  readonly #changed = new Condition();
  #isSuspended = false;
  #purges = 0;

  /** `encode` frames the device's data. `onRoom` is called each time that a write has ended, well or badly. */
  constructor(client: Transport, encode: (data: Uint8Array) => Uint8Array, onRoom: () => void) {
    this.#encode = encode;
    this.#writer = new BatchWriter((batch) => writeAll(client, batch), {
      onProgress: () => {
        this.#changed.wake();
        onRoom();
      },
    });
  }

  /** Whether a write has failed. All else is then dropped. */
  get isBroken(): boolean {
    return this.#writer.isStopped;
  }

  /** Whether there is room for the device's data, and for news of its lines. */
  get hasRoom(): boolean {
    return this.#writer.backlog < MAX_DATA;
  }

  /** The device's data never takes all the room, so a client that does not read can still be heard and answered. */
  get mayAnswer(): boolean {
    return this.#writer.backlog < MAX_KEPT;
  }

  /** Sends `bytes` as they are. */
  command(bytes: readonly number[]): void {
    this.#writer.add(Uint8Array.from(bytes));
  }

  /** Waits for room, and while the client has suspended the flow, unless `signal` aborts. */
  async data(data: Uint8Array, signal: AbortSignal): Promise<void> {
    const purges = this.#purges;
    const mayGo = (): boolean => (this.hasRoom && !this.#isSuspended) || this.isBroken || this.#purges !== purges;
    await this.#changed.until(mayGo, { signal }).catch(() => {});
    this.dataAt = performance.now();
    if (this.#purges === purges && this.mayAnswer) this.#writer.add(this.#encode(data));
  }

  suspend(isSuspended: boolean): void {
    this.#isSuspended = isSuspended;
    this.#changed.wake();
  }

  /** Drops the data that waits to be added. What has been added comes before the purge's answer. */
  purge(): void {
    this.#purges++;
    this.#changed.wake();
  }

  /** Waits for up to `timeout` for all to be written, and takes no more. */
  async close(timeout: number): Promise<void> {
    await this.#changed.until(() => this.#writer.backlog === 0, { timeout });
    this.#writer.stop();
    this.#changed.wake();
  }
}
