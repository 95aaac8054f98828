import { concat } from "../support/bytes.ts";
import { afterMicrotasks } from "../support/timers.ts";
import { type Transport, writeAll } from "../transport/transport.ts";

/** Devices are held back while this much waits for a client that does not read. */
const MAX_BACKLOG = 1 << 20;

/** Gathers the server's replies into writes. Those to a client that has gone are dropped. */
export class Sender {
  readonly #transport: Transport;
  readonly #waiting: Uint8Array[] = [];
  #backlog = 0;
  #flushing: Promise<void> | undefined;

  constructor(transport: Transport) {
    this.#transport = transport;
  }

  send(message: Uint8Array): void {
    this.#waiting.push(message);
    this.#backlog += message.length;
    this.#flushing ??= this.#flush();
  }

  /** Resolves when there is room for more. */
  ready(): Promise<void> | undefined {
    return this.#backlog > MAX_BACKLOG ? this.#flushing : undefined;
  }

  /** Resolves when all has been written. */
  flushed(): Promise<void> | undefined {
    return this.#flushing;
  }

  async #flush(): Promise<void> {
    await new Promise<void>(afterMicrotasks);
    while (this.#waiting.length > 0) {
      const bytes = concat(this.#waiting.splice(0));
      await writeAll(this.#transport, bytes).catch(() => {});
      this.#backlog -= bytes.length;
    }
    this.#flushing = undefined;
  }
}
