import { COM_PORT_OPTION, ComPortCode, parseRequest } from "./com_port.ts";
import type { Notifier } from "./notifier.ts";
import type { Outgoing } from "./outgoing.ts";
import type { RequestRunner } from "./request_runner.ts";
import { type TelnetEvent, TelnetOptions, TelnetParser } from "./telnet.ts";

const TelnetOption = { binary: 0, echo: 1, suppressGoAhead: 3 } as const;
const SHARED_OPTIONS = [TelnetOption.binary, TelnetOption.suppressGoAhead, COM_PORT_OPTION];

/**
 * The Telnet side of an RFC 2217 client: it agrees on options, and sorts what the client sends into data and requests.
 */
export class TelnetPeer {
  /** Whether the client has sent any Telnet command. */
  hasNegotiated = false;
  readonly #parser = new TelnetParser();
  readonly #options = new TelnetOptions([...SHARED_OPTIONS, TelnetOption.echo], SHARED_OPTIONS);
  readonly #outgoing: Outgoing;
  readonly #notifier: Notifier;
  readonly #runner: RequestRunner;
  #hasOffered = false;

  constructor(outgoing: Outgoing, notifier: Notifier, runner: RequestRunner) {
    this.#outgoing = outgoing;
    this.#notifier = notifier;
    this.#runner = runner;
  }

  /** Proposes the options, unless it has. */
  offer(): void {
    if (!this.#hasOffered) this.#outgoing.command(this.#options.offers());
    this.#hasOffered = true;
  }

  push(chunk: Uint8Array): void {
    for (const event of this.#parser.push(chunk)) this.#receive(event);
  }

  #receive(event: TelnetEvent): void {
    if (event.kind === "data") return this.#runner.addData(event.data);
    this.hasNegotiated = true;
    this.offer();
    if (event.kind === "option") {
      const answer = this.#options.answer(event.verb, event.option);
      if (answer) this.#outgoing.command(answer);
      if (event.option === COM_PORT_OPTION && !answer) this.#notifier.start();
      return;
    }
    const request = parseRequest(event.bytes);
    if (!request) return;
    this.#notifier.start();
    if (request.code === ComPortCode.suspend || request.code === ComPortCode.resume) {
      this.#outgoing.suspend(request.code === ComPortCode.suspend);
    } else this.#runner.addRequest(request);
  }
}
