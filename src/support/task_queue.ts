import { abortable } from "./timers.ts";

/** Runs tasks one at a time, in the order of the calls. */
export class TaskQueue {
  #last: Promise<unknown> = Promise.resolve();

  /** If `signal` aborts before the task's turn, the call rejects at once and the task never runs. */
  run<T>(task: () => T | Promise<T>, signal?: AbortSignal): Promise<T> {
    const earlier = this.#last;
    const result = abortable(earlier, signal).then(task);
    // A task that gave up waiting must not let the next one overtake those before it.
    this.#last = result.then(() => {}, () => earlier);
    return result;
  }
}
