import type { Device } from "../../../device/device.ts";
import type { ResetWay } from "../../../drivers/serial/mod.ts";
import type { SerialPort } from "../../../drivers/serial/serial_port.ts";
import { hasStatus } from "../../../support/errors.ts";
import { TaskQueue } from "../../../support/task_queue.ts";
import { withDeadline } from "../../../support/timers.ts";
import { forCommandLine } from "../../io/error_wording.ts";
import type { Call } from "../../command.ts";
import { inputChunks } from "../../io/input.ts";
import { showStatus } from "../../io/output.ts";
import { runtime } from "../../io/runtime.ts";
import { Keys, KEYS_HELP, type Keystroke } from "./keys.ts";
import { type ReconnectingPort, writeTo } from "../../../reconnect/reconnecting_port.ts";
import type { PortSettings } from "../../../reconnect/port_settings.ts";
import { codingText, parseBaudRate } from "./port_options.ts";
import type { Screen } from "./screen.ts";
import { sendBreak } from "./send_break.ts";

/** How long leaving the console, or a change of its lines, waits for a device that takes no more input. */
const SEND_TIME = 1000;
/** As tcsendbreak holds it. */
const DEFAULT_BREAK_TIME = 250;

export interface ConsoleOptions {
  /** What Enter sends. */
  readonly newline: readonly number[];
  readonly breakTime: number | undefined;
  /** What the reset key does. */
  readonly resetWay: ResetWay | undefined;
}

/** Joins the keyboard and the screen to a port. No key waits for the device, so that the exit key always works. */
export class Console implements Disposable {
  readonly #call: Call;
  readonly #port: ReconnectingPort;
  readonly #keys: Keys;
  readonly #breakTime: number | undefined;
  readonly #screen: Screen;
  /** Keeps data and changes in the order of their keys. */
  readonly #sending = new TaskQueue();
  readonly #resetWay: ResetWay;
  #isRaw = false;
  #echoes = false;
  /** While a rate is typed, the device's output waits. */
  #prompt: PromiseWithResolvers<void> | undefined;

  constructor(call: Call, port: ReconnectingPort, screen: Screen, { newline, breakTime, resetWay }: ConsoleOptions) {
    this.#call = call;
    this.#port = port;
    this.#keys = new Keys(newline);
    this.#breakTime = breakTime;
    this.#resetWay = resetWay ?? "dtr";
    this.#screen = screen;
  }

  async work({ info }: Device): Promise<void> {
    runtime.setRaw(this.#isRaw = true);
    this.say(`Connected to ${info.busId} at ${codingText(this.#port.settings)}. Ctrl-T ? lists keys; Ctrl-] exits.`);
    if (this.#breakTime !== undefined) this.#obey({ kind: "break" });
    for await (const typed of inputChunks()) {
      for (const keystroke of this.#keys.parse(typed)) {
        if (keystroke.kind === "exit") return this.#endPrompt();
        this.#obey(keystroke);
      }
    }
    this.#endPrompt();
  }

  async finish(): Promise<void> {
    const port = this.#port.current;
    if (!port) return;
    const limits = {
      signal: this.#call.signal,
      timeout: SEND_TIME,
      expired: () => new Error("Keys are still queued."),
    };
    const lastTurn = withDeadline(limits, (signal) => this.#sending.run(() => {}, signal));
    const closing = lastTurn.finally(() => port.close({ timeout: SEND_TIME }));
    await closing.catch(() => this.say("Left before the device had taken all the input."));
  }

  async onData(chunk: Uint8Array): Promise<void> {
    await this.#prompt?.promise;
    await this.#screen.show(chunk);
  }

  say(text: string): void {
    if (this.#prompt) showStatus("");
    this.#screen.say(text);
  }

  [Symbol.dispose](): void {
    try {
      if (this.#isRaw) runtime.setRaw(false);
    } catch {
      // The terminal has gone.
    }
  }

  #obey(keystroke: Keystroke): void {
    switch (keystroke.kind) {
      case "data":
        // If the output has failed, showing the device's data will say so.
        if (this.#echoes) this.#screen.echo(Uint8Array.from(keystroke.bytes)).catch(() => {});
        return this.#enqueue((port) => this.#send(port, Uint8Array.from(keystroke.bytes)));
      case "dtr":
        return this.#change(({ dataTerminalReady }) => ({ dataTerminalReady: !dataTerminalReady }), dtrText);
      case "rts":
        return this.#change(({ requestToSend }) => ({ requestToSend: !requestToSend }), rtsText);
      case "break":
        return this.#enqueue(async (port) => {
          await drained(port);
          await sendBreak(this.#port, this.#breakTime ?? DEFAULT_BREAK_TIME, this.#call.signal);
          this.say("Sent a break.");
        });
      case "reset":
        return this.#enqueue(async (port) => {
          await drained(port);
          this.say(`Resetting the board (${this.#resetWay}).`);
          await this.#port.resetBoard(this.#resetWay, this.#call.signal);
        });
      case "echo":
        return this.say(`${levelText("Local echo", this.#echoes = !this.#echoes)}.`);
      case "hex":
        return this.say(`${levelText("Hex view", this.#screen.isHex = !this.#screen.isHex)}.`);
      case "typing rate":
        this.#screen.endLine();
        this.#prompt ??= Promise.withResolvers();
        return showStatus(`Baud rate: ${keystroke.text}`);
      case "rate":
        this.#endPrompt();
        if (keystroke.text === "") return;
        return this.#change(() => ({ baudRate: parseBaudRate("The baud rate", keystroke.text) }), codingText);
      case "status":
        return this.#enqueue((port) => this.#showStatus(port));
      case "help":
        return KEYS_HELP.forEach((line) => this.say(line));
      default:
        return this.say("No such key. Ctrl-T ? lists them.");
    }
  }

  /** Keys that are typed while the device is away are dropped: it would get them as it starts up. */
  #enqueue(step: (port: SerialPort) => Promise<void> | void): void {
    this.#sending.run(() => {
      const port = this.#port.current;
      return port ? step(port) : this.say("The device is away. Ctrl-] exits.");
    }).catch((error) => this.#complain(error));
  }

  #send(port: SerialPort, data: Uint8Array): void {
    this.#screen.noteSent(data);
    // A device that has left is told of by runPortJob.
    writeTo(port, data).catch((error) => hasStatus(error, "stall", "short", "error") && this.#complain(error));
  }

  #change(wanted: (now: PortSettings) => Partial<PortSettings>, text: (now: PortSettings) => string): void {
    this.#enqueue(async (port) => {
      await drained(port);
      await this.#port.change(wanted(this.#port.settings));
      this.say(`${text(this.#port.settings)}.`);
    });
  }

  async #showStatus(port: SerialPort): Promise<void> {
    const { settings } = this.#port;
    const { clearToSend, dataSetReady, dataCarrierDetect, ringIndicator } = await port.getSignals();
    const inputs = Object.entries({ CTS: clearToSend, DSR: dataSetReady, DCD: dataCarrierDetect, RI: ringIndicator });
    this.say(`${codingText(settings)}, flow control ${settings.flowControl}, driver ${port.driver}.`);
    this.say(`${[dtrText(settings), rtsText(settings), ...inputs.map((line) => levelText(...line))].join(", ")}.`);
  }

  #endPrompt(): void {
    if (this.#prompt) showStatus("");
    this.#prompt?.resolve();
    this.#prompt = undefined;
  }

  #complain(error: unknown): void {
    if (!this.#call.signal.aborted) this.say(forCommandLine(error));
  }
}

/** Not for long: the change may be what a stuck device needs. */
function drained(port: SerialPort): Promise<void> {
  return port.drain({ timeout: SEND_TIME }).catch(() => {});
}

function dtrText({ dataTerminalReady }: PortSettings): string {
  return levelText("DTR", dataTerminalReady);
}

function rtsText({ requestToSend }: PortSettings): string {
  return levelText("RTS", requestToSend);
}

function levelText(line: string, isOn: boolean): string {
  return `${line} ${isOn ? "on" : "off"}`;
}
