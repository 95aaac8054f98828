import { describeLastText, matchFinder } from "../../../drivers/serial/text_search.ts";
import { concat, NO_BYTES } from "../../../support/bytes.ts";
import { quoted } from "../../../support/checks.ts";
import { UsbipError } from "../../../support/errors.ts";
import { startTimer, type Timer } from "../../../support/timers.ts";
import type { Call } from "../../command.ts";
import { CommandFailure, ExitCode } from "../../io/exit.ts";
import { timeoutOf } from "../../target/connect.ts";

/** Bytes of the latest output that are kept for the message of a timeout. */
const TAIL_SIZE = 512;
/** Milliseconds for which output is still shown after a `--fail-on` text, since the reason usually follows it. */
const AFTERMATH_TIME = 250;

/** Watches a port's output for the texts of `--expect` and `--fail-on`. */
export class Expectation implements Disposable {
  /** The text of `--expect`, if it was given. */
  readonly awaited: string | undefined;
  /** The first of the texts that came. */
  found: string | undefined;
  readonly #failures: string[];
  readonly #timeout: number;
  /** A text may be cut across chunks, so this much of the output is searched again. */
  readonly #overlap: number;
  readonly #verdict = Promise.withResolvers<void>();
  #tail: Uint8Array = NO_BYTES;
  #timer: Timer;

  constructor(call: Call) {
    this.awaited = call.get("expect");
    this.#failures = call.getAll("fail-on");
    this.#timeout = this.awaited === undefined ? Infinity : timeoutOf(call) ?? Infinity;
    this.#overlap = Math.max(TAIL_SIZE, ...this.#texts.map((text) => new TextEncoder().encode(text).length));
    this.#verdict.promise.catch(() => {});
  }

  /** Resolves when the awaited text has come. Rejects after a `--fail-on` text, or when the time is up. */
  get verdict(): Promise<void> {
    return this.#verdict.promise;
  }

  startClock(): void {
    this.#timer = startTimer(this.#timeout, () => {
      const problem = `Timed out after ${this.#timeout} ms waiting for ${quoted(this.awaited)}.`;
      this.#verdict.reject(new UsbipError("timeout", `${problem} ${describeLastText(this.#tail)}`));
    });
  }

  add(chunk: Uint8Array): void {
    if (this.found !== undefined || this.#texts.length === 0) return;
    const seen = concat([this.#tail, chunk]);
    this.#tail = seen.slice(-this.#overlap);
    const ends = this.#texts.map((text) => matchFinder(text)(seen) ?? Infinity);
    const first = Math.min(...ends);
    if (first === Infinity) return;
    const text = this.found = this.#texts[ends.indexOf(first)];
    clearTimeout(this.#timer);
    if (!this.#failures.includes(text)) return this.#verdict.resolve();
    this.#timer = startTimer(AFTERMATH_TIME, () => this.#verdict.reject(this.failure));
  }

  /** The error for a `--fail-on` text, if one has come. */
  get failure(): Error | undefined {
    if (this.found === undefined || !this.#failures.includes(this.found)) return undefined;
    return new CommandFailure(ExitCode.failOn, `The board said ${quoted(this.found)}.`);
  }

  [Symbol.dispose](): void {
    clearTimeout(this.#timer);
  }

  /** Where two end at the same byte, the failure counts. */
  get #texts(): string[] {
    return [...this.#failures, ...this.awaited === undefined ? [] : [this.awaited]];
  }
}
