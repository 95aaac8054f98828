import type { Device } from "../device/device.ts";
import type { LineError } from "../drivers/serial/line_error.ts";
import { openSerial } from "../drivers/serial/open_serial.ts";
import type { SerialPort } from "../drivers/serial/serial_port.ts";
import type { SerialInputSignals } from "../drivers/serial/signals.ts";
import { hasStatus } from "../support/errors.ts";
import { abortable, pause } from "../support/timers.ts";
import type { Call } from "../cli/command.ts";
import { captureOf, selectorOf, serverOf, waits, withDevice } from "../cli/target/connect.ts";
import { isDueToLeaving } from "./leaving.ts";
import { JoinedCapture } from "../cli/commands/serial/joined_capture.ts";
import { LineErrorLog } from "../cli/commands/serial/line_errors.ts";
import { portChoiceOf, type PortSettings } from "../cli/commands/serial/port_options.ts";

/** So that a device that leaves as soon as it is opened is not attached in a tight loop. */
const RETURN_TIME = 100;

/** What is at the near end of a link: the console, a pipe or the bridge. */
export interface LinkUser {
  /** Started once the port is first open. The link lasts until it ends. */
  work(device: Device): Promise<void>;
  /** Closes the port after `work`, unless the device is away. Then it gets the cause of that. */
  finish?(port: SerialPort | undefined, loss: unknown): Promise<void>;
  /** No more is read until it resolves. `gone` aborts when the device has left. */
  onData(chunk: Uint8Array, gone: AbortSignal): Promise<void> | void;
  /** Gets `undefined` when the device has left. */
  onSignals?(signals: SerialInputSignals | undefined): void;
  onLineError?(error: LineError): void;
  /** A line for the person who runs the command. */
  say(text: string): void;
}

interface Opened {
  readonly device: Device;
  readonly port: SerialPort;
}

/** The serial port that a command line names. With `--wait` it is opened again, as it was, when its device returns. */
export class Link {
  readonly #call: Call;
  readonly #choice: ReturnType<typeof portChoiceOf>;
  #settings: PortSettings;
  #opened: Opened | undefined;
  #opening = Promise.withResolvers<void>();

  constructor(call: Call, settings: PortSettings) {
    this.#call = call;
    this.#choice = portChoiceOf(call);
    this.#settings = settings;
  }

  get settings(): PortSettings {
    return this.#settings;
  }

  /** Nothing while the device is away. */
  get port(): SerialPort | undefined {
    return this.#opened?.port;
  }

  async run(user: LinkUser): Promise<void> {
    const target = { server: serverOf(this.#call), selector: selectorOf(this.#call) };
    const file = await captureOf(this.#call);
    await using capture = file && new JoinedCapture(file);
    using errors = new LineErrorLog((text) => user.say(text));
    // Work that ends while the device is away must end the wait for it.
    const ended = new AbortController();
    const call = { ...this.#call, signal: AbortSignal.any([this.#call.signal, ended.signal]) };
    let working: Promise<void> | undefined;
    let isDone = false;
    let loss: unknown;

    const use = async (device: Device): Promise<void> => {
      try {
        const port = await this.#open(device, user, errors);
        const copying = copy(device, port, user);
        if (working) user.say(`${device.info.busId} is back.`);
        working ??= user.work(device).finally(() => {
          isDone = true;
          if (!this.#opened) ended.abort();
        });
        await abortable(Promise.race([working, copying]), call.signal);
        await abortable(Promise.all([user.finish?.(port, undefined), copying]), call.signal);
        loss = undefined;
      } catch (error) {
        if (isDone || !waits(call) || !await isDueToLeaving(error, device)) throw error;
        loss = error;
        if (this.#opened) user.say(`${device.info.busId} has left. Waiting for it to come back.`);
      } finally {
        this.#opened = undefined;
        user.onSignals?.(undefined);
      }
    };

    try {
      do {
        if (loss) await pause(RETURN_TIME, call.signal);
        await withDevice(call, use, { ...target, capture: capture?.next(), isSilent: working !== undefined });
      } while (loss && !isDone);
    } catch (error) {
      if (!ended.signal.aborted) throw error;
    }
    await working;
    if (loss) await user.finish?.(undefined, loss);
  }

  /** Waits for the device, if it is away. */
  async whenOpen(signal: AbortSignal): Promise<SerialPort> {
    return (await this.#next(undefined, signal)).port;
  }

  /** Runs `work` on the port. If the device leaves under it, it is run again when that returns. */
  async use<T>(work: (port: SerialPort) => Promise<T>, signal: AbortSignal): Promise<T> {
    let opened: Opened | undefined;
    while (true) {
      opened = await this.#next(opened, signal);
      try {
        return await abortable(work(opened.port), signal);
      } catch (error) {
        if (signal.aborted || !await isDueToLeaving(error, opened.device)) throw error;
      }
    }
  }

  /** The part of `wanted` that differs from the settings, if any does. */
  differences(wanted: Partial<PortSettings>): Partial<PortSettings> | undefined {
    const entries = Object.entries(wanted).filter(([key, value]) =>
      this.#settings[key as keyof PortSettings] !== value
    );
    return entries.length > 0 ? Object.fromEntries(entries) : undefined;
  }

  /** Sends only what differs, and does not wait for written data. If the device is away, it is kept for its return. */
  async change(wanted: Partial<PortSettings>): Promise<void> {
    const { flowControl, dataTerminalReady, requestToSend, break: isBreak, ...coding } = this.differences(wanted) ?? {};
    const opened = this.#opened;
    const step = async (part: Partial<PortSettings>, send: (port: SerialPort) => Promise<void>): Promise<void> => {
      try {
        if (opened) await send(opened.port);
      } catch (error) {
        // The change itself may have reset the board.
        if (!mayIgnore(opened!.port, part, error) && !await isDueToLeaving(error, opened!.device)) throw error;
      }
      this.#settings = { ...this.#settings, ...part };
    };
    // Flow control holds RTS up, and RTS alone resets some boards. So it ends first, and starts last.
    if (flowControl === "none") await step({ flowControl }, (port) => port.setFlowControl(flowControl));
    if (Object.keys(coding).length > 0) {
      await step(coding, (port) => port.setLineCoding({ ...this.#settings, ...coding }));
    }
    if (dataTerminalReady !== undefined || requestToSend !== undefined) {
      const lines = {
        dataTerminalReady: dataTerminalReady ?? this.#settings.dataTerminalReady,
        requestToSend: requestToSend ?? this.#settings.requestToSend,
      };
      await step(lines, (port) => port.setSignals(lines));
    }
    if (isBreak !== undefined) await step({ break: isBreak }, (port) => port.setSignals({ break: isBreak }));
    if (flowControl === "hardware") await step({ flowControl }, (port) => port.setFlowControl(flowControl));
  }

  async #open(device: Device, user: LinkUser, errors: LineErrorLog): Promise<SerialPort> {
    const settings = this.#settings = { ...this.#settings, break: false };
    const port = await openSerial(device, {
      ...settings,
      ...this.#choice,
      signal: this.#call.signal,
      onSignals: user.onSignals && ((signals) => user.onSignals!(signals)),
      onLineError(error) {
        errors.add(error);
        user.onLineError?.(error);
      },
    }).catch((error) => {
      const { driver } = this.#choice;
      if (driver && hasStatus(error, "stall")) error.message += ` It may be no ${driver} chip: try without --driver.`;
      throw error;
    });
    this.#opened = { device, port };
    // They may have been changed while it opened.
    const wanted = this.#settings;
    this.#settings = settings;
    await this.change(wanted);
    this.#opening.resolve();
    this.#opening = Promise.withResolvers();
    return port;
  }

  async #next(lost: Opened | undefined, signal: AbortSignal): Promise<Opened> {
    while (!this.#opened || this.#opened === lost) await abortable(this.#opening.promise, signal);
    signal.throwIfAborted();
    return this.#opened;
  }
}

/** Resolves once there is room for `data` in flight. Writes keep the order of the calls, awaited or not. */
export function writeTo(port: SerialPort, data: Uint8Array): Promise<void> {
  const writer = port.writable.getWriter();
  const written = writer.write(data);
  writer.releaseLock();
  return written;
}

async function copy(device: Device, port: SerialPort, user: LinkUser): Promise<void> {
  const gone = new AbortController();
  device.closed.then(() => gone.abort());
  for await (const chunk of port.readable.values({ preventCancel: true })) await user.onData(chunk, gone.signal);
}

/** Many a CDC-ACM device has no UART, and stalls its settings. Linux tells a program nothing of that either. */
function mayIgnore(port: SerialPort, part: Partial<PortSettings>, error: unknown): boolean {
  return port.driver === "acm" && part.break === undefined && hasStatus(error, "stall");
}
