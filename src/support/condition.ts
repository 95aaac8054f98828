import { abortable, startTimer } from "./timers.ts";

/** A condition variable: tasks wait until something is true, and whoever may have made it so wakes them. */
export class Condition {
  readonly #waiters = new Set<() => void>();

  wake(): void {
    for (const wake of this.#waiters) wake();
  }

  /** Gives false if `timeout` passes first. */
  async until(
    isMet: () => unknown,
    { signal, timeout = Infinity }: { signal?: AbortSignal; timeout?: number } = {},
  ): Promise<boolean> {
    if (isMet()) return true;
    const { promise, resolve } = Promise.withResolvers<boolean>();
    const check = (): void => void (isMet() && resolve(true));
    const timer = startTimer(timeout, () => resolve(false));
    this.#waiters.add(check);
    try {
      return await abortable(promise, signal);
    } finally {
      this.#waiters.delete(check);
      clearTimeout(timer);
    }
  }
}
