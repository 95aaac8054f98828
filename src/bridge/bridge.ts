import type { LineError } from "../drivers/serial/line_error.ts";
import type { SerialInputSignals } from "../drivers/serial/signals.ts";
import { pause } from "../support/timers.ts";
import { closeQuietly, type Transport, writeAll } from "../transport/transport.ts";
import type { ReconnectingPort } from "../reconnect/reconnecting_port.ts";
import type { PortSettings } from "../reconnect/port_settings.ts";
import { Condition } from "../support/condition.ts";
import type { BridgeOptions } from "./bridge_options.ts";
import { ClientSession } from "./client_session.ts";

/** The port with no client. Its lines fall and rise as when a program closes and opens a local port. */
export const IDLE = { dataTerminalReady: false, requestToSend: false, break: false, flowControl: "none" } as const;

/** If a client hangs up and connects again, the new connection may arrive before the end of the old one is seen. */
const RECONNECT_TIME = 250;
/** How long a client waits for the data of the one before it to be sent. pyserial gives up after 3 s. */
const HANDOVER_TIME = 2000;
const MAX_WAITING_CLIENTS = 16;
const REFUSAL = new TextEncoder().encode("usbip-client: this port is in use by another client.\r\n");
/** Hanging up on unread data resets the connection, which can discard the refusal. */
const REFUSAL_TIME = 100;

/** Gives a port to one TCP client after another. */
export class Bridge implements AsyncDisposable {
  readonly #port: ReconnectingPort;
  readonly #options: BridgeOptions;
  readonly #changed = new Condition();
  readonly #closed = new AbortController();
  readonly #clients = new Set<Promise<void>>();
  #session: ClientSession | undefined;
  #signals: SerialInputSignals | undefined;

  constructor(port: ReconnectingPort, options: BridgeOptions) {
    this.#port = port;
    this.#options = { ...options, report: (text, error) => this.#closed.signal.aborted || options.report(text, error) };
  }

  accept(client: Transport): void {
    if (this.#clients.size > MAX_WAITING_CLIENTS) return closeQuietly(client);
    const served: Promise<void> = this.#serve(client).catch(() => {}).finally(() => {
      closeQuietly(client);
      this.#clients.delete(served);
    });
    this.#clients.add(served);
  }

  /** With no client, data is dropped. */
  onData(chunk: Uint8Array, gone: AbortSignal): Promise<void> | undefined {
    return this.#session?.outgoing.data(chunk, gone);
  }

  onSignals(signals: SerialInputSignals | undefined): void {
    this.#signals = signals;
    this.#session?.notifier.setSignals(signals);
    if (signals) return;
    this.#session?.onDeviceAway();
    this.#forgetLastClient();
  }

  onLineError({ kind }: LineError): void {
    this.#session?.notifier.addError(kind);
  }

  async [Symbol.asyncDispose](): Promise<void> {
    this.#closed.abort();
    this.#session?.giveUp();
    await Promise.all(this.#clients);
  }

  async #serve(client: Transport): Promise<void> {
    if (this.#session) await this.#awaitHandover(this.#session);
    this.#closed.signal.throwIfAborted();
    if (this.#session) return await this.#refuse(client);
    const session = this.#session = new ClientSession(client, this.#port, this.#signals, this.#options);
    this.#options.report("A client has connected.");
    await session.run(async (signal) => {
      const { settings, reset } = this.#options;
      await this.#change(settings);
      if (reset) await this.#port.resetBoard(reset, signal);
    });
    await this.#change(IDLE);
    this.#options.report("The client has left.");
    this.#session = undefined;
    this.#forgetLastClient();
    this.#changed.wake();
  }

  async #awaitHandover(session: ClientSession): Promise<void> {
    const isOver = (timeout: number): Promise<boolean> =>
      this.#changed.until(() => this.#session !== session, { timeout, signal: this.#closed.signal });
    for (const start = performance.now(); performance.now() - start < HANDOVER_TIME;) {
      const { bytesRead } = session;
      session.probe();
      if (await isOver(RECONNECT_TIME)) break;
      // The end of a connection comes behind its data, so a client whose data still arrives may have hung up already.
      if (!session.hasLeft && !session.probe() && session.bytesRead === bytesRead) return;
      if (!session.hasLeft || !session.isStuck) continue;
      this.#options.report("Dropped the last client's data, which the port had not taken in time.");
      session.giveUp();
      await isOver(Infinity);
      break;
    }
    // Another waiting client may have taken the port meanwhile. It may be leaving too, so it gets the same wait.
    if (this.#session && this.#session !== session) await this.#awaitHandover(this.#session);
  }

  async #refuse(client: Transport): Promise<void> {
    this.#options.report("Refused a second client: the port is in use.");
    // A raw client would take the words for the board's.
    if (!this.#options.raw) await writeAll(client, REFUSAL);
    client.read(new Uint8Array(4096)).catch(() => {});
    await pause(REFUSAL_TIME, this.#closed.signal);
  }

  /** A board that was reset by 1,200 baud and a low DTR, as an Arduino is, must not meet them again on its return. */
  #forgetLastClient(): void {
    if (!this.#session && !this.#port.current) void this.#change({ ...this.#options.settings, ...IDLE });
  }

  #change(wanted: Partial<PortSettings>): Promise<void> {
    return this.#port.change(wanted).catch((error) => this.#options.report("Cannot set up the port.", error));
  }
}
