import { type Completion, type Device, TransferError } from "../../../mod.ts";
import { hasCode } from "../../support/errors.ts";
import { pause } from "../../support/timers.ts";
import { EndpointReader } from "../shared/endpoint_reader.ts";
import type { Ask, Chip, LineListener, PortLayout } from "./chip.ts";
import { type LineError, lineError, type LineErrorKind } from "./line_error.ts";

import type { SerialOptions } from "./serial_port.ts";
import { MODEM_STATUS, type SerialInputSignals, signalsOf } from "./signals.ts";

const NOTIFICATION_READS = 2;
/** In milliseconds. A change of the lines can wait longer than data can. */
const NOTIFICATION_IDLE_INTERVAL = 100;
/** Milliseconds between questions to a chip that reports nothing unasked. */
const POLL_INTERVAL = 100;
/** How the reads of notifications end when the device closes. */
const DISCONNECTED: Completion = { status: "disconnected", errno: -108, data: new Uint8Array(), actualLength: 0 };

type Handlers = Pick<SerialOptions, "onSignals" | "onLineError" | "failOnLineError">;

/** Follows a port's input lines and line errors, however its chip reports them, and tells the user. */
export class LineMonitor implements LineListener {
  /** Until it is set, errors are passed over. */
  reportsErrors = false;
  readonly #chip: Chip;
  readonly #handlers: Handlers;
  readonly #receive: (item: Uint8Array | LineError) => void;
  readonly #isHeldBack: boolean;
  readonly #stopped = new AbortController();
  #signals: SerialInputSignals | undefined;
  #notifications: EndpointReader | undefined;
  #failure: { error: unknown } | undefined;

  /** `receive` gets what belongs in the port's stream. See `lineError` for `isHeldBack`. */
  constructor(chip: Chip, handlers: Handlers, receive: (item: Uint8Array | LineError) => void, isHeldBack: boolean) {
    this.#chip = chip;
    this.#handlers = handlers;
    this.#receive = receive;
    this.#isHeldBack = isHeldBack;
  }

  start(device: Device, { notifications }: PortLayout, ask: Ask): void {
    const { onSignals, onLineError, failOnLineError } = this.#handlers;
    if (this.#chip.poll && (onSignals || onLineError || failOnLineError)) this.#poll(ask).catch(() => {});
    else if (onSignals) this.read(ask).catch(() => {});
    if (!notifications || !this.#chip.onNotification) return;
    this.#notifications = new EndpointReader(device, notifications.address, notifications.maxPacketSize, {
      depth: () => device.pipelining ? NOTIFICATION_READS : 1,
      idleInterval: NOTIFICATION_IDLE_INTERVAL,
      receive: (packet) => this.#chip.onNotification!(packet, this),
      failed: (error) => this.#failure = { error },
    });
    this.#notifications.fill();
  }

  async read(ask: Ask): Promise<SerialInputSignals> {
    if (this.#chip.readSignals) this.signals(await this.#chip.readSignals(ask));
    else if (this.#failure) throw this.#failure.error;
    return this.#signals ?? this.#chip.initialSignals ?? signalsOf(0, MODEM_STATUS);
  }

  /** After this, `read` fails, and does not give the last lines that were reported. */
  onDeviceClosed({ message, cause }: Error): void {
    this.#failure ??= { error: new TransferError(message, DISCONNECTED, cause ? { cause } : undefined) };
    void this.stop();
  }

  async stop(): Promise<void> {
    this.#stopped.abort();
    await this.#notifications?.stop();
  }

  data(bytes: Uint8Array): void {
    this.#receive(bytes);
  }

  error(kind: LineErrorKind): void {
    if (!this.reportsErrors) return;
    const { onLineError, failOnLineError } = this.#handlers;
    if (failOnLineError) this.#receive(lineError(kind, this.#isHeldBack));
    if (onLineError) this.#tell(() => onLineError(lineError(kind, this.#isHeldBack)));
  }

  signals(signals: SerialInputSignals): void {
    const { onSignals } = this.#handlers;
    const before = this.#signals;
    this.#signals = signals;
    // A chip that is polled gives the same state again and again. Any other chip reports only changes, so each report
    // is passed on.
    const isRepeat = this.#chip.readSignals && before &&
      (Object.keys(signals) as (keyof SerialInputSignals)[]).every((line) => signals[line] === before[line]);
    if (onSignals && !isRepeat) this.#tell(() => onSignals(signals));
  }

  /**
   * The user's handler runs in a microtask of its own. What it throws is then reported as uncaught, and does not stop
   * the port.
   */
  #tell(call: () => void): void {
    if (!this.#stopped.signal.aborted) queueMicrotask(call);
  }

  /** Until the port or the device closes. */
  async #poll(ask: Ask): Promise<never> {
    while (true) {
      await this.#chip.poll!(ask, this).catch((error) => {
        if (!hasCode(error, "transfer", "protocol")) throw error;
      });
      await pause(POLL_INTERVAL, this.#stopped.signal);
    }
  }
}
