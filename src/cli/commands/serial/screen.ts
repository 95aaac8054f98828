import type { Call } from "../../command.ts";
import { note, type Output } from "../../io/output.ts";
import { runtime, Stream } from "../../io/runtime.ts";
import { LineEnds } from "./line_ends.ts";

const LF = 0x0a;

/** Shows what a port sends on standard output, and our own lines beside it. */
export class Screen {
  readonly #output: Output;
  readonly #lineEnds: LineEnds | undefined;
  #isMidLine = false;

  constructor(call: Call) {
    this.#output = call.output;
    this.#lineEnds = call.output.isTerminal && !call.has("raw") ? new LineEnds() : undefined;
  }

  /** Tells of data that the device may echo. */
  noteSent(data: Uint8Array): void {
    this.#lineEnds?.noteSent(data);
  }

  show(chunk: Uint8Array): Promise<void> {
    const shown = this.#lineEnds?.convert(chunk) ?? chunk;
    if (shown.length > 0) this.#isMidLine = this.#output.isTerminal && shown.at(-1) !== LF;
    return this.#output.bytes(shown);
  }

  say(text: string): void {
    this.endLine();
    note(text);
  }

  endLine(): void {
    if (this.#isMidLine && runtime.isTerminal(Stream.error)) note("");
    this.#isMidLine = false;
  }
}
