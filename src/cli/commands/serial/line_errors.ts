import type { LineError, LineErrorKind } from "../../../drivers/serial/line_error.ts";
import { forCommandLine } from "../../io/error_wording.ts";
import { counted } from "../../io/format.ts";

/** At the wrong baud rate nearly every character is an error, so repeats are counted for this long. */
const REPEAT_INTERVAL = 5000;

/** Tells the user of line errors: the first of a kind at once, and those that follow as a count. */
export class LineErrorLog implements Disposable {
  readonly #say: (text: string) => void;
  readonly #repeats = new Map<LineErrorKind, number>();
  readonly #timer = setInterval(() => this.#sumUp(), REPEAT_INTERVAL);

  constructor(say: (text: string) => void) {
    this.#say = say;
  }

  add(error: LineError): void {
    const { kind } = error;
    const message = forCommandLine(error);
    const repeats = this.#repeats.get(kind);
    if (repeats === undefined) this.#say(kind === "break" ? message : `Line error (${kind}): ${message}`);
    this.#repeats.set(kind, (repeats ?? -1) + 1);
  }

  [Symbol.dispose](): void {
    clearInterval(this.#timer);
    this.#sumUp();
  }

  #sumUp(): void {
    for (const [kind, repeats] of this.#repeats) {
      if (repeats === 0) this.#repeats.delete(kind);
      else {
        this.#say(`${counted(repeats, kind === "break" ? "more break" : `more ${kind} error`)}.`);
        this.#repeats.set(kind, 0);
      }
    }
  }
}
