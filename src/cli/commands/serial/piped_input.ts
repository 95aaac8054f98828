import type { SerialPort } from "../../../drivers/serial/serial_port.ts";
import { pause, startTimer, type Timer } from "../../../support/timers.ts";
import type { Call } from "../../command.ts";
import { timeoutOf, waits, within } from "../../target/connect.ts";
import { inputChunks } from "../../io/input.ts";
import { type ReconnectingPort, writeTo } from "../../../reconnect/reconnecting_port.ts";
import type { Screen } from "./screen.ts";
import { sendBreak } from "./send_break.ts";

export interface PipeTimes {
  readonly breakTime: number | undefined;
  readonly delay: number;
  readonly linger: number;
}

/** Sends standard input as it is, and ends when the device has been quiet for a while after that. */
export class PipedInput implements Disposable {
  readonly #call: Call;
  readonly #port: ReconnectingPort;
  readonly #times: PipeTimes;
  readonly #screen: Screen;
  #isShowing = false;
  #timer: Timer;
  #restartTimer = (): void => {};

  constructor(call: Call, port: ReconnectingPort, screen: Screen, times: PipeTimes) {
    this.#call = call;
    this.#port = port;
    this.#times = times;
    this.#screen = screen;
  }

  async work(): Promise<void> {
    const { breakTime, delay, linger } = this.#times;
    if (breakTime !== undefined) await sendBreak(this.#port, breakTime, this.#call.signal);
    await pause(delay, this.#call.signal);
    await this.#sendInput();
    await new Promise<void>((resolve) => {
      this.#restartTimer = () => this.#timer = startTimer(linger, resolve);
      if (!this.#isShowing) this.#restartTimer();
    });
  }

  finish(loss: unknown): Promise<void> {
    return this.#port.current?.close() ?? Promise.reject(loss);
  }

  /** Time spent on a slow output is not quiet. */
  async onData(chunk: Uint8Array): Promise<void> {
    clearTimeout(this.#timer);
    this.#isShowing = true;
    await this.#screen.show(chunk);
    this.#isShowing = false;
    this.#restartTimer();
  }

  say(text: string): void {
    this.#screen.say(text);
  }

  [Symbol.dispose](): void {
    clearTimeout(this.#timer);
    this.#restartTimer = () => {};
  }

  /** Input that is lost fails the command, even with --wait: so there, none is left in flight between chunks. */
  async #sendInput(): Promise<void> {
    const call = this.#call;
    const taken = (work: Promise<void>): Promise<void> =>
      within(call, work, timeoutOf(call), "The port took no more data");
    let unsentTo: SerialPort | undefined;
    for await (const chunk of inputChunks()) {
      const port = await this.#port.whenOpen(call.signal);
      this.#screen.noteSent(chunk);
      await taken(writeTo(port, chunk));
      if (waits(call)) await taken(port.drain());
      else unsentTo = port;
    }
    if (unsentTo) await taken(unsentTo.drain());
  }
}
