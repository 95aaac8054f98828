import { counted, sizeText } from "./format.ts";
import { note, showStatus } from "./output.ts";

const REDRAW_INTERVAL = 200;

/** Counts bytes, shows the rate on standard error, and sums up there when it is disposed of. */
export class Progress implements Disposable {
  bytes = 0;
  readonly #verb: string;
  readonly #quiet: boolean;
  readonly #start = performance.now();
  readonly #timer: ReturnType<typeof setInterval> | undefined;

  /** `live` is false where a running line would mix with the output. */
  constructor(verb: string, { quiet, live }: { quiet: boolean; live: boolean }) {
    this.#verb = verb;
    this.#quiet = quiet;
    if (live && !quiet && Deno.stderr.isTerminal()) {
      this.#timer = setInterval(() => showStatus(this.#text()), REDRAW_INTERVAL);
    }
  }

  [Symbol.dispose](): void {
    clearInterval(this.#timer);
    if (this.#timer !== undefined) showStatus("");
    if (!this.#quiet) note(this.#text());
  }

  #text(): string {
    const seconds = (performance.now() - this.#start) / 1000;
    return `${this.#verb} ${counted(this.bytes, "byte")} in ${seconds.toFixed(2)} s (${
      sizeText(this.bytes / seconds)
    }/s)`;
  }
}
