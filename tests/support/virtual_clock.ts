import { setImmediate } from "node:timers/promises";

/**
 * Replaces `setTimeout`, `clearTimeout` and `performance.now` until it is disposed, so that a test decides the time.
 * Make it before attaching. A connection remembers times and its round trip, and real ones depend on the load.
 */
export class VirtualClock {
  now = 1000;
  readonly #timers = new Map<object, { at: number; callback: () => void }>();
  readonly #real = { setTimeout, clearTimeout };
  readonly #realNow = performance.now.bind(performance);

  constructor() {
    performance.now = () => this.now;
    Object.assign(globalThis, {
      setTimeout: (callback: () => void, delay = 0) => {
        const timer = {};
        this.#timers.set(timer, { at: this.now + Math.max(delay, 1), callback });
        return timer;
      },
      clearTimeout: (timer: ReturnType<typeof setTimeout>) =>
        this.#timers.delete(timer as object) || this.#real.clearTimeout.call(globalThis, timer),
    });
  }

  get timers(): number {
    return this.#timers.size;
  }

  /** Moves on to the next timer and runs it, if it is due within `limit`. Otherwise moves on by `limit`. */
  step(limit = Infinity): boolean {
    const [next] = [...this.#timers].filter(([, { at }]) => at <= this.now + limit).sort(([, a], [, b]) => a.at - b.at);
    if (!next) {
      if (limit !== Infinity) this.now += limit;
      return false;
    }
    this.#timers.delete(next[0]);
    this.now = Math.max(this.now, next[1].at);
    next[1].callback();
    return true;
  }

  /** Lets `time` pass. All that is ready runs before each timer, and after the last. */
  async advance(time: number): Promise<void> {
    const end = this.now + time;
    do for (let turn = 0; turn < 3; turn++) await setImmediate(); while (this.step(end - this.now));
  }

  /** Throws if a timer was left, as the leak sanitizer would. */
  [Symbol.dispose](): void {
    Object.assign(globalThis, this.#real);
    performance.now = this.#realNow;
    if (this.#timers.size > 0) throw new Error(`${this.#timers.size} timers were left running.`);
  }
}
