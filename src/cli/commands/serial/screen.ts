import type { Call } from "../../command.ts";
import { hexDump } from "../../io/format.ts";
import { note, type Output } from "../../io/output.ts";
import { runtime, Stream } from "../../io/runtime.ts";
import { LineEnds } from "./line_ends.ts";
import { Timestamps } from "./timestamps.ts";

const CR = 0x0d;
const LF = 0x0a;

/** Shows what a port sends on standard output, and our own lines beside it. It keeps the log too. */
export class Screen implements AsyncDisposable {
  /** Whether received bytes are shown as a hex dump. The log is not affected. */
  isHex = false;
  readonly #output: Output;
  readonly #lineEnds: LineEnds | undefined;
  readonly #log: WritableStreamDefaultWriter<Uint8Array> | undefined;
  /** A terminal may start lines where the log does not, so each has its own. */
  readonly #timestamps: { screen: Timestamps; log: Timestamps } | undefined;
  #received = 0;
  #isMidLine = false;

  constructor(call: Call, log: WritableStream<Uint8Array> | undefined) {
    this.#output = call.output;
    this.#lineEnds = call.output.isTerminal && !call.has("raw") ? new LineEnds() : undefined;
    this.#log = log?.getWriter();
    if (call.has("timestamp")) this.#timestamps = { screen: new Timestamps(), log: new Timestamps() };
  }

  /** Tells of data that the device may echo. */
  noteSent(data: Uint8Array): void {
    this.#lineEnds?.noteSent(data);
  }

  async show(chunk: Uint8Array): Promise<void> {
    const [now, offset] = [new Date(), this.#received];
    this.#received += chunk.length;
    await this.#log?.write(this.#timestamps?.log.add(chunk, now) ?? chunk);
    if (!this.isHex) return await this.#print(this.#lineEnds?.convert(chunk) ?? chunk, now);
    await this.#print(new TextEncoder().encode(`${hexDump(chunk, offset).join("\n")}\n`), now);
  }

  /** Shows what was typed, for a board that does not. Enter starts a new line, whatever it sends. */
  echo(typed: Uint8Array): Promise<void> {
    const text = typed.filter((byte, i) => byte !== LF || typed[i - 1] !== CR).map((byte) => byte === CR ? LF : byte);
    return this.#print(text, new Date());
  }

  say(text: string): void {
    this.endLine();
    note(text);
  }

  endLine(): void {
    if (this.#isMidLine && runtime.isTerminal(Stream.error)) note("");
    this.#isMidLine = false;
  }

  /** A failed write to the log has been reported already. */
  async [Symbol.asyncDispose](): Promise<void> {
    this.endLine();
    await this.#log?.close().catch(() => {});
  }

  #print(text: Uint8Array, now: Date): Promise<void> {
    if (text.length > 0) this.#isMidLine = this.#output.isTerminal && text.at(-1) !== LF;
    return this.#output.bytes(this.#timestamps?.screen.add(text, now) ?? text);
  }
}
