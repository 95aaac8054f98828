import { counted, sizeText, timeText } from "./format.ts";
import { note, showStatus } from "./output.ts";
import { runtime, Stream } from "./runtime.ts";

const REDRAW_INTERVAL = 200;

export interface ProgressOptions {
  readonly quiet: boolean;
  /** False where a running line would mix with the output. */
  readonly live: boolean;
  /** The bytes to expect. With it, the running line gives the share that is done, and the time left. */
  readonly total?: number | (() => number);
}

/** Counts bytes, shows the rate on standard error, and sums up there when it is disposed of. */
export class Progress implements Disposable {
  bytes = 0;
  readonly #verb: string;
  readonly #quiet: boolean;
  readonly #start = performance.now();
  readonly #timer: ReturnType<typeof setInterval> | undefined;

  constructor(verb: string, { quiet, live, total = Infinity }: ProgressOptions) {
    this.#verb = verb;
    this.#quiet = quiet;
    if (live && !quiet && runtime.isTerminal(Stream.error)) {
      const text = (size = typeof total === "number" ? total : Math.round(total())): string =>
        size > 0 && size < Infinity ? this.#shareOf(size) : this.#summary();
      this.#timer = setInterval(() => showStatus(text()), REDRAW_INTERVAL);
    }
  }

  [Symbol.dispose](): void {
    clearInterval(this.#timer);
    if (this.#timer !== undefined) showStatus("");
    if (!this.#quiet) note(this.#summary());
  }

  get #seconds(): number {
    return (performance.now() - this.#start) / 1000;
  }

  #summary(): string {
    const rate = sizeText(this.bytes / this.#seconds);
    return `${this.#verb} ${counted(this.bytes, "byte")} in ${this.#seconds.toFixed(2)} s (${rate}/s)`;
  }

  #shareOf(total: number): string {
    const rate = this.bytes / this.#seconds;
    const done = `${sizeText(this.bytes)} of ${sizeText(total)} (${Math.floor(100 * this.bytes / total)}%)`;
    const left = rate > 0 ? `, ${timeText((total - this.bytes) / rate)} left` : "";
    return `${this.#verb} ${done}, ${sizeText(rate)}/s${left}`;
  }
}
