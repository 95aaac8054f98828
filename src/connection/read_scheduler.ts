import { Queue } from "../support/queue.ts";
import type { Timer } from "../support/timers.ts";

/** Up to this many connections need no help. */
const CROWD = 100;
const READS_PER_TURN = 32;

/**
 * Shares the event loop among the connections of a process.
 *
 * Deno serves about 128 ready sockets in a turn, and favours the same ones in the next, so that with more busy
 * connections than that the rest starve. Where there are many, each read needs a ticket, and waits in line for one.
 */
class ReadScheduler {
  #connections = 0;
  #tickets = READS_PER_TURN;
  readonly #waiting = new Queue<() => void>();
  /** Not an immediate: Deno runs a chain of those without looking at its sockets. */
  #nextTurn: Timer;

  addConnection(): void {
    this.#connections++;
  }

  removeConnection(): void {
    if (--this.#connections !== CROWD) return;
    this.#stopTimer();
    for (const admit of this.#waiting.takeAll()) admit();
  }

  /** What to await before the next read. */
  nextRead(): Promise<void> | undefined {
    if (this.#connections <= CROWD) return undefined;
    this.#nextTurn ??= setTimeout(() => this.#startTurn());
    if (this.#tickets === 0) return new Promise((resolve) => this.#waiting.push(resolve));
    this.#tickets--;
  }

  #startTurn(): void {
    this.#stopTimer();
    for (this.#tickets = READS_PER_TURN; this.#tickets > 0 && this.#waiting.size > 0; this.#tickets--) {
      this.#waiting.shift()!();
    }
    if (this.#tickets === 0) this.#nextTurn = setTimeout(() => this.#startTurn());
  }

  #stopTimer(): void {
    clearTimeout(this.#nextTurn);
    this.#nextTurn = undefined;
  }
}

export const readScheduler = new ReadScheduler();
