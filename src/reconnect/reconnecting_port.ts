import type { Device } from "../device/device.ts";
import { openSerial } from "../drivers/serial/open_serial.ts";
import type { ResetWay, SerialOptions, SerialPort } from "../drivers/serial/serial_port.ts";
import { Condition } from "../support/condition.ts";
import { hasStatus } from "../support/errors.ts";
import { abortable } from "../support/timers.ts";
import { isDueToLeaving } from "./leaving.ts";
import type { PortSettings } from "./port_settings.ts";

/** The options of `openSerial` that stay the same each time that the port is opened. */
export type FixedPortOptions = Pick<SerialOptions, "port" | "driver" | "latencyTimer">;

interface OpenPort {
  readonly device: Device;
  readonly port: SerialPort;
}

/**
 * A serial port that outlives its device. It remembers its settings, so that it can be opened as it was when the device
 * comes back from a reset or a replug. `runPortJob` is what opens it.
 */
export class ReconnectingPort {
  readonly #fixed: FixedPortOptions;
  readonly #changed = new Condition();
  #settings: PortSettings;
  #open: OpenPort | undefined;
  /** Whether `change` was asked for hardware flow control on CDC-ACM. Linux accepts that too, and does nothing. */
  #ignoresFlow = false;

  constructor(settings: PortSettings, fixed: FixedPortOptions = {}) {
    this.#settings = settings;
    this.#fixed = fixed;
  }

  get settings(): PortSettings {
    return this.#settings;
  }

  /** The port that is open now. There is none while the device is away. */
  get current(): SerialPort | undefined {
    return this.#open?.port;
  }

  /** Opens the port on a device that has just been attached. */
  async open(
    device: Device,
    options: Pick<SerialOptions, "signal" | "onSignals" | "onLineError">,
  ): Promise<SerialPort> {
    const settings = this.#settings = { ...this.#settings, break: false };
    const flowControl = this.#ignoresFlow ? "none" : settings.flowControl;
    const port = await openSerial(device, { ...settings, flowControl, ...this.#fixed, ...options });
    this.#open = { device, port };
    // `change` may have been called while the port opened.
    const wanted = this.#settings;
    this.#settings = settings;
    await this.change(wanted);
    this.#changed.wake();
    return port;
  }

  /** Forgets the open port, since its device has left or is being closed. */
  onDeviceAway(): void {
    this.#open = undefined;
  }

  /** Gives the open port. If the device is away, this waits for it. */
  async whenOpen(signal: AbortSignal): Promise<SerialPort> {
    return (await this.#openOtherThan(undefined, signal)).port;
  }

  /** Runs `work` on the open port. If the device leaves meanwhile, `work` is run again when it is back. */
  async use<T>(work: (port: SerialPort) => Promise<T>, signal: AbortSignal): Promise<T> {
    let open: OpenPort | undefined;
    while (true) {
      open = await this.#openOtherThan(open, signal);
      try {
        return await abortable(work(open.port), signal);
      } catch (error) {
        if (signal.aborted || !await isDueToLeaving(error, open.device)) throw error;
      }
    }
  }

  /** Resets the board. If the device is away, this waits for it first. */
  async resetBoard(way: ResetWay, signal: AbortSignal): Promise<void> {
    await (await this.whenOpen(signal)).resetBoard(way, { signal });
  }

  /** The part of `wanted` that differs from the settings, if any does. */
  differences(wanted: Partial<PortSettings>): Partial<PortSettings> | undefined {
    const entries = Object.entries(wanted).filter(([key, value]) =>
      this.#settings[key as keyof PortSettings] !== value
    );
    return entries.length > 0 ? Object.fromEntries(entries) : undefined;
  }

  /**
   * Sends the device the settings that differ, without waiting for written data. If the device is away, they are kept
   * for its return.
   */
  async change(wanted: Partial<PortSettings>): Promise<void> {
    const { flowControl, dataTerminalReady, requestToSend, break: isBreak, ...coding } = this.differences(wanted) ?? {};
    const open = this.#open;
    const step = async (part: Partial<PortSettings>, send: (port: SerialPort) => Promise<void>): Promise<void> => {
      try {
        if (open) await send(open.port);
      } catch (error) {
        // The change itself may have reset the board.
        if (!isHarmlessStall(open!.port, part, error) && !await isDueToLeaving(error, open!.device)) throw error;
      }
      this.#settings = { ...this.#settings, ...part };
    };
    if (flowControl && open) this.#ignoresFlow = flowControl === "hardware" && open.port.driver === "acm";
    const setFlowControl = (): Promise<void> =>
      step({ flowControl }, (port) => port.setFlowControl(this.#ignoresFlow ? "none" : flowControl!));
    // Hardware flow control holds RTS up, and RTS alone resets some boards. So it ends first, and starts last.
    if (flowControl && flowControl !== "hardware") await setFlowControl();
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
    if (flowControl === "hardware") await setFlowControl();
  }

  /** `lost` is a port whose device is known to have left, though it may not have been forgotten yet. */
  async #openOtherThan(lost: OpenPort | undefined, signal: AbortSignal): Promise<OpenPort> {
    const isOpen = (): boolean => this.#open !== undefined && this.#open !== lost;
    while (!isOpen()) await this.#changed.until(isOpen, { signal });
    signal.throwIfAborted();
    return this.#open!;
  }
}

/** Resolves once there is room for `data` in flight. Writes keep the order of the calls, awaited or not. */
export function writeTo(port: SerialPort, data: Uint8Array): Promise<void> {
  const writer = port.writable.getWriter();
  const written = writer.write(data);
  writer.releaseLock();
  return written;
}

/** Many a CDC-ACM device has no UART, and stalls its settings. Linux tells a program nothing of that either. */
function isHarmlessStall(port: SerialPort, part: Partial<PortSettings>, error: unknown): boolean {
  return port.driver === "acm" && part.break === undefined && hasStatus(error, "stall");
}
