import type { SerialInputSignals } from "../drivers/serial/mod.ts";
import type { ReconnectingPort } from "../reconnect/reconnecting_port.ts";
import { concat } from "../support/bytes.ts";
import { Condition } from "../support/condition.ts";
import { messageOf } from "../support/errors.ts";
import { startTimer, type Timer } from "../support/timers.ts";
import { closeQuietly, type Transport } from "../transport/transport.ts";
import type { BridgeOptions } from "./bridge_options.ts";
import { isEspSync } from "./esp_reset.ts";
import { Notifier } from "./notifier.ts";
import { Outgoing } from "./outgoing.ts";
import { RequestRunner } from "./request_runner.ts";
import { escaped, NO_OPERATION, startsWithNegotiation } from "./telnet.ts";
import { TelnetPeer } from "./telnet_peer.ts";
import { browserProtocol } from "./web_requests.ts";

// Times are in milliseconds.

/** A client that says nothing for this long is taken for a tool that waits for the board, and not for a browser. */
const SILENCE_TIME = 200;
/** How long the start of what may be a browser's request waits for the rest. */
const OPENING_TIME = 50;
/**
 * A raw client that has said all it has to say may still be listening, until the board has been quiet for this long.
 */
const LINGER_TIME = 500;
/** The time for a client to take what it is still owed. */
const FAREWELL_TIME = 200;
const MAX_COMPLAINTS = 16;
/** Data that is still in the socket is lost if the client resets the connection, so it is fetched in large reads. */
const READ_SIZE = 64 << 10;

/** One client's use of the port. */
export class ClientSession {
  readonly outgoing: Outgoing;
  readonly notifier: Notifier;
  readonly #client: Transport;
  readonly #port: ReconnectingPort;
  readonly #options: BridgeOptions;
  readonly #runner: RequestRunner;
  readonly #telnet: TelnetPeer | undefined;
  readonly #changed = new Condition();
  readonly #givenUp = new AbortController();
  readonly #complaints = new Set<string>();
  /** Whether the client is known, or taken, to be no browser. Until then the port's lines do not move. */
  #isAdmitted = false;
  #isPortReady = false;
  #isAllRead = false;
  /** Whether another client has asked for the port. */
  #isWanted = false;
  #bytesRead = 0;

  constructor(
    client: Transport,
    port: ReconnectingPort,
    signals: SerialInputSignals | undefined,
    options: BridgeOptions,
  ) {
    this.#client = client;
    this.#port = port;
    this.#options = options;
    const encode = (data: Uint8Array): Uint8Array => options.raw ? data : Uint8Array.from(escaped(data));
    const outgoing = this.outgoing = new Outgoing(client, encode, () => {
      notifier.flush();
      this.#changed.wake();
    });
    const notifier = this.notifier = new Notifier(outgoing, signals);
    this.#runner = new RequestRunner({
      port,
      outgoing,
      notifier,
      changed: this.#changed,
      signal: this.#givenUp.signal,
      onRefused: (reason) => this.#complain(reason),
    });
    if (!options.raw) this.#telnet = new TelnetPeer(outgoing, notifier, this.#runner);
  }

  /** Whether the client has hung up. Its data may still be on the way to the device. */
  get hasLeft(): boolean {
    return this.#isAllRead || this.outgoing.isBroken;
  }

  /** How much has come from the client. */
  get bytesRead(): number {
    return this.#bytesRead;
  }

  /** Whether the port has had more than enough time to take some of the client's data, and has taken none. */
  get isStuck(): boolean {
    return this.#runner.pump.isStuck;
  }

  /**
   * Resolves when the client has left and its data has been sent, or was given up. `preparePort` is called once the
   * client is admitted, and its data and requests wait for that.
   */
  async run(preparePort: (signal: AbortSignal) => Promise<void>): Promise<void> {
    const { signal } = this.#givenUp;
    // The offers wait too. A client that closes with them unread resets the connection, which can drop its own data.
    const silence = startTimer(SILENCE_TIME, () => {
      this.#telnet?.offer();
      this.#isAdmitted = true;
      this.#changed.wake();
    });
    const reading = this.#read().catch(() => {}).finally(() => {
      this.#isAllRead = true;
      this.#changed.wake();
      this.onDeviceAway();
    });
    try {
      await this.#changed.until(() => this.#isAdmitted || this.#isAllRead, { signal });
      if (this.#isAdmitted) {
        await preparePort(signal);
        this.#isPortReady = true;
        await this.#runner.run(() => this.#isAllRead);
        if (this.#options.raw) await this.#linger();
      }
    } catch (error) {
      if (!signal.aborted) this.#options.report("Hung up on the client.", error);
      await this.#runner.pump.purge();
    }
    clearTimeout(silence);
    this.giveUp();
    await this.outgoing.close(FAREWELL_TIME);
    closeQuietly(this.#client);
    await reading;
  }

  /** Ends the session, and drops the data that has not been sent. */
  giveUp(): void {
    this.#givenUp.abort();
  }

  /** What a client has left behind must not reach a board that starts up later. */
  onDeviceAway(): void {
    if (this.hasLeft && !this.#port.current) this.giveUp();
  }

  /**
   * Tells the session that another client wants the port. A client that is not being read from may have gone unnoticed,
   * which a write finds out. Gives whether this is such a client.
   */
  probe(): boolean {
    this.#isWanted = true;
    this.#changed.wake();
    const isUnheard = this.#runner.backlog.isFull && this.isStuck;
    if (isUnheard && this.#telnet && this.outgoing.hasRoom) this.outgoing.command(NO_OPERATION);
    return isUnheard;
  }

  async #read(): Promise<void> {
    const [buffer, { signal }] = [new Uint8Array(READ_SIZE), this.#givenUp];
    /** The client's first bytes, for as long as they could be the start of a browser's request. */
    let opening: Uint8Array | undefined = new Uint8Array();
    let timer: Timer;
    const admit = (): void => {
      if (opening?.length) this.#receiveFirst(opening);
      opening = undefined;
    };
    try {
      for (let count; (count = await this.#client.read(buffer)) !== null;) {
        clearTimeout(timer);
        this.#bytesRead += count;
        if (opening === undefined) this.#receive(buffer.slice(0, count));
        else {
          const protocol = browserProtocol(opening = concat([opening, buffer.subarray(0, count)]));
          if (protocol === undefined) admit();
          else if (protocol === "undecided") timer = startTimer(OPENING_TIME, admit);
          else {
            opening = undefined;
            this.giveUp();
            return this.#options.report(`Hung up on a client that speaks ${protocol}, as a web browser does.`);
          }
        }
        await this.#changed.until(() => !this.#runner.backlog.isFull && this.outgoing.mayAnswer, { signal });
      }
    } finally {
      clearTimeout(timer);
      admit();
    }
  }

  #receiveFirst(chunk: Uint8Array): void {
    this.#isAdmitted = true;
    this.#receive(chunk);
    if (this.#telnet ? !this.#telnet.hasNegotiated : startsWithNegotiation(chunk)) this.#options.onWrongProtocol();
    this.#changed.wake();
  }

  #receive(chunk: Uint8Array): void {
    if (this.#telnet) this.#telnet.push(chunk);
    else if (this.#isPortReady || !this.#options.reset || !isEspSync(chunk)) this.#runner.addData(chunk);
  }

  /** As in `printf 'AT\r' | nc -N`, where the end of the input closes only one half of the connection. */
  async #linger(): Promise<void> {
    const start = performance.now();
    const isOver = (): boolean => this.outgoing.isBroken || this.#isWanted;
    for (let timeout; (timeout = Math.max(start, this.outgoing.dataAt) + LINGER_TIME - performance.now()) > 0;) {
      if (await this.#changed.until(isOver, { timeout, signal: this.#givenUp.signal })) return;
    }
  }

  /** Reports each reason only once, and only a few, whatever a client asks. */
  #complain(reason: unknown): void {
    if (this.#complaints.has(messageOf(reason)) || this.#complaints.size >= MAX_COMPLAINTS) return;
    this.#complaints.add(messageOf(reason));
    this.#options.report("Refused the client's request.", reason);
  }
}
