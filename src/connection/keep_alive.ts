import { startTimer, type Timer } from "../support/timers.ts";
import type { Transfer } from "./transfer.ts";

/** What a {@linkcode KeepAlive} needs of its connection. */
export interface KeepAliveLinks {
  /** Milliseconds of silence before a probe. */
  readonly interval: number;
  /** Milliseconds of further silence before `giveUp`. */
  readonly timeout: number;
  probe(): void;
  giveUp(): void;
}

/** Probes a silent connection. TCP's own keep-alive would miss a server whose kernel thread has died. */
export class KeepAlive {
  /** Pending control transfers that will time out by themselves. A device answers no probe until it has done them. */
  readonly slowControlTransfers = new Set<Transfer>();
  readonly #links: KeepAliveLinks;
  #timer: Timer;
  #heard = false;
  #probing = false;

  constructor(links: KeepAliveLinks) {
    this.#links = links;
    this.#watch();
  }

  /** Any byte from the server is a sign of life. */
  heard(): void {
    if (!this.#probing) return void (this.#heard = true);
    this.stop();
    this.#watch();
  }

  stop(): void {
    clearTimeout(this.#timer);
    this.#probing = false;
  }

  #watch(): void {
    this.#heard = false;
    this.#timer = startTimer(this.#links.interval, () => {
      if (this.#heard) return this.#watch();
      this.#probing = true;
      this.#awaitAnswer();
      this.#links.probe();
    });
  }

  #awaitAnswer(): void {
    const { timeout, giveUp } = this.#links;
    this.#timer = startTimer(timeout, () => this.slowControlTransfers.size > 0 ? this.#awaitAnswer() : giveUp());
  }
}
