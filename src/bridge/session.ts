import { forCommandLine } from "../cli/io/advice.ts";
import type { SerialInputSignals } from "../drivers/serial/signals.ts";
import { closeQuietly, type Transport } from "../transport/transport.ts";
import type { ReconnectingPort } from "../reconnect/reconnecting_port.ts";
import { Code, COM_PORT_OPTION, parseRequest } from "./com_port.ts";
import { Condition } from "../support/condition.ts";
import { Executor, WRITE_SIZE } from "./executor.ts";
import { Notifier } from "./notifier.ts";
import { Outgoing } from "./outgoing.ts";
import { NO_OPERATION, type TelnetEvent, TelnetOptions, TelnetParser } from "./telnet.ts";

const Option = { binary: 0, echo: 1, suppressGoAhead: 3 } as const;
const SHARED_OPTIONS = [Option.binary, Option.suppressGoAhead, COM_PORT_OPTION];

/** How long after its data should have been sent a port counts as stuck. */
const STUCK_TIME = 1000;
/** The time for a client that has no more to say to take what it is still owed. */
const FAREWELL_TIME = 200;
const MAX_COMPLAINTS = 16;
/** Any web page can make a browser send this to a port of its machine. */
const HTTP_REQUEST = /^(GET|HEAD|POST|OPTIONS) \//;

/** One client's use of the port. */
export class Session {
  readonly outgoing: Outgoing;
  readonly notifier: Notifier;
  readonly #client: Transport;
  readonly #link: ReconnectingPort;
  readonly #say: (text: string) => void;
  readonly #executor: Executor;
  readonly #options = new TelnetOptions([...SHARED_OPTIONS, Option.echo], SHARED_OPTIONS);
  readonly #changed = new Condition();
  readonly #givenUp = new AbortController();
  readonly #complaints = new Set<string>();
  #isAllRead = false;

  constructor(
    client: Transport,
    link: ReconnectingPort,
    signals: SerialInputSignals | undefined,
    say: (text: string) => void,
  ) {
    this.#client = client;
    this.#link = link;
    this.#say = say;
    const outgoing = this.outgoing = new Outgoing(client, () => {
      notifier.flush();
      this.#changed.wake();
    });
    const notifier = this.notifier = new Notifier(outgoing, signals);
    const { signal } = this.#givenUp;
    this.#executor = new Executor({
      link,
      outgoing,
      notifier,
      changed: this.#changed,
      signal,
      say: (text) => this.#complain(text),
    });
    outgoing.command(this.#options.offers());
  }

  /** Whether the client has hung up. Its data may still be on the way to the device. */
  get hasLeft(): boolean {
    return this.#isAllRead || this.outgoing.isBroken;
  }

  /** Whether the port has had more than enough time for the data that it was given. */
  get isStuck(): boolean {
    return performance.now() > this.#executor.sentBy + STUCK_TIME;
  }

  /** Resolves when the client has left and its data has been sent, or was given up. `ready` holds back its requests. */
  async run(ready: Promise<void>): Promise<void> {
    const reading = this.#read().catch(() => {}).finally(() => {
      this.#isAllRead = true;
      this.#changed.wake();
      this.onDeviceAway();
    });
    try {
      await ready;
      await this.#executor.run(() => this.#isAllRead);
    } catch (error) {
      if (!this.#givenUp.signal.aborted) this.#say(`Hung up on the client. ${forCommandLine(error)}`);
      await this.#link.current?.purge("output").catch(() => {});
    }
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
    if (this.hasLeft && !this.#link.current) this.giveUp();
  }

  /** A client that is not read from may have gone unnoticed, which a write finds out. Gives whether it is one. */
  probe(): boolean {
    const isUnheard = this.#executor.backlog.isFull && this.isStuck;
    if (isUnheard && this.outgoing.hasRoom) this.outgoing.command(NO_OPERATION);
    return isUnheard;
  }

  async #read(): Promise<void> {
    const [parser, buffer, { signal }] = [new TelnetParser(), new Uint8Array(WRITE_SIZE), this.#givenUp];
    for (let count, isFirst = true; (count = await this.#client.read(buffer)) !== null; isFirst = false) {
      const chunk = buffer.subarray(0, count);
      if (isFirst && HTTP_REQUEST.test(String.fromCharCode(...chunk.subarray(0, 16)))) {
        return this.#say("Hung up on a client that speaks HTTP.");
      }
      for (const event of parser.push(chunk)) this.#receive(event);
      await this.#changed.until(() => !this.#executor.backlog.isFull && this.outgoing.hasRoom, { signal });
    }
  }

  #receive(event: TelnetEvent): void {
    if (event.kind === "data") return this.#executor.add(event.data);
    if (event.kind === "option") {
      const answer = this.#options.answer(event.verb, event.option);
      if (answer) this.outgoing.command(answer);
      if (event.option === COM_PORT_OPTION && !answer) this.notifier.start();
      return;
    }
    const request = parseRequest(event.bytes);
    if (!request) return;
    this.notifier.start();
    if (request.code === Code.suspend || request.code === Code.resume) {
      this.outgoing.suspend(request.code === Code.suspend);
    } else this.#executor.add(request);
  }

  /** Each only once, and only a few, whatever a client asks. */
  #complain(text: string): void {
    if (this.#complaints.has(text) || this.#complaints.size >= MAX_COMPLAINTS) return;
    this.#complaints.add(text);
    this.#say(text);
  }
}
