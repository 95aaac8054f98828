import type { SerialPort } from "../drivers/serial/mod.ts";
import { bytesPerMillisecond } from "../drivers/serial/line_coding.ts";
import { type ReconnectingPort, writeTo } from "../reconnect/reconnecting_port.ts";
import type { Backlog } from "./backlog.ts";

// Times are in milliseconds.

/** Data goes to the port in pieces that take about this long, because only the end of a piece shows that it moves. */
const PIECE_TIME = 100;
const MIN_PIECE_SIZE = 16;
const MAX_PIECE_SIZE = 4096;
/** The port's pace is measured over this long. */
const PACE_TIME = 1000;
/** How long after a piece was due the data counts as standing still. */
const STILL_TIME = 600;

/** Moves a client's data from its backlog to the port, and tells whether the port is taking it. */
export class DataPump {
  /** Whether the port has been given data since it was last drained. */
  hasUnsent = false;
  readonly #port: ReconnectingPort;
  readonly #signal: AbortSignal;
  /** When it began to wait for the port, if it is waiting. */
  #waitingSince: number | undefined;
  /** The piece that is being written. It is emptied by a purge. */
  #piece: Uint8Array | undefined;
  /** How long the largest recent piece takes at the baud rate. */
  #pieceTime = 0;
  /** The bytes that the port had taken when the current measurement began, and what it took in the one before. */
  #pace = { since: -Infinity, bytes: 0, before: 0 };

  constructor(port: ReconnectingPort, signal: AbortSignal) {
    this.#port = port;
    this.#signal = signal;
  }

  /** Whether it is waiting for the port to take data, or to send it. */
  get isBusy(): boolean {
    return this.#waitingSince !== undefined;
  }

  /** Whether the port has had more than enough time to take some data, and has taken none. */
  get isStuck(): boolean {
    const movedAt = Math.max(this.#waitingSince ?? Infinity, this.#port.current?.progress.at ?? 0);
    return performance.now() > movedAt + this.#pieceTime + STILL_TIME;
  }

  /** Resolves once the port has room for the next piece of the data at the head of `backlog`. */
  async writeFrom(backlog: Backlog): Promise<void> {
    const rate = bytesPerMillisecond(this.#port.settings);
    const { length } = this.#piece = backlog.takeData(this.#pieceSize(rate));
    this.#pieceTime = Math.max(length / rate, this.hasUnsent ? this.#pieceTime : 0);
    this.hasUnsent = true;
    await this.#waitFor(async (port) => this.#piece && await writeTo(port, this.#piece));
  }

  async drain(): Promise<void> {
    await this.#waitFor((port) => port.drain());
    this.hasUnsent = false;
  }

  /** Drops what the port has been given and has not sent. */
  async purge(): Promise<void> {
    this.#piece = undefined;
    if (this.hasUnsent) await this.#port.current?.purge("output").catch(() => {});
  }

  async #waitFor(work: (port: SerialPort) => Promise<void>): Promise<void> {
    this.#waitingSince = performance.now();
    await this.#port.use(work, this.#signal).finally(() => this.#waitingSince = undefined);
  }

  /** A board with USB of its own may be far faster than its baud rate, so the pace that it has shown counts too. */
  #pieceSize(rate: number): number {
    const [now, bytes] = [performance.now(), this.#port.current?.progress.bytes ?? 0];
    const age = now - this.#pace.since;
    if (age > PACE_TIME) this.#pace = { since: now, bytes, before: (bytes - this.#pace.bytes) * PACE_TIME / age };
    const measured = Math.max(bytes - this.#pace.bytes, this.#pace.before) / PACE_TIME;
    return Math.min(Math.max(Math.ceil(Math.max(rate, measured) * PIECE_TIME), MIN_PIECE_SIZE), MAX_PIECE_SIZE);
  }
}
