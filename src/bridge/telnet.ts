// Telnet's framing: RFC 854 and 855. Data is always taken as binary.

/** Far more than any request of RFC 2217 has. The rest of a longer one is dropped. */
const MAX_SUBNEGOTIATION = 256;

const IAC = 0xff;
const SB = 0xfa;
const SE = 0xf0;
export const Verb = { will: 0xfb, wont: 0xfc, do: 0xfd, dont: 0xfe } as const;
export const NO_OPERATION: readonly number[] = [IAC, 0xf1];

export type TelnetEvent =
  | { readonly kind: "data"; readonly data: Uint8Array }
  | { readonly kind: "option"; readonly verb: number; readonly option: number }
  | { readonly kind: "subnegotiation"; readonly bytes: readonly number[] };

/** Gives the same bytes and commands however the stream is cut into chunks. */
export class TelnetParser {
  /** IAC, or the verb after it, while the rest of a command has not come. */
  #command: number | undefined;
  #subnegotiation: number[] | undefined;

  push(chunk: Uint8Array): TelnetEvent[] {
    const events: TelnetEvent[] = [];
    let data: number[] = [];
    const endData = (): void => {
      if (data.length === 0) return;
      events.push({ kind: "data", data: new Uint8Array(data) });
      data = [];
    };
    for (const byte of chunk) {
      const taken = this.#take(byte);
      if (typeof taken === "number") data.push(taken);
      else if (taken) {
        endData();
        events.push(taken);
      }
    }
    endData();
    return events;
  }

  /** Gives a byte of data, a finished command, or nothing. */
  #take(byte: number): number | TelnetEvent | undefined {
    const [command, subnegotiation] = [this.#command, this.#subnegotiation];
    this.#command = undefined;
    if (command === undefined && byte === IAC) this.#command = IAC;
    else if (command !== undefined && command !== IAC) return { kind: "option", verb: command, option: byte };
    else if (command === undefined || byte === IAC) {
      if (!subnegotiation) return byte;
      if (subnegotiation.length < MAX_SUBNEGOTIATION) subnegotiation.push(byte);
    } else if (byte >= Verb.will) this.#command = byte;
    else if (byte === SB) this.#subnegotiation = [];
    else if (byte === SE && subnegotiation) {
      this.#subnegotiation = undefined;
      return { kind: "subnegotiation", bytes: subnegotiation };
    }
  }
}

/** `data` with each IAC doubled. */
export function escaped(data: Iterable<number>): number[] {
  const bytes: number[] = [];
  for (const byte of data) {
    bytes.push(byte);
    if (byte === IAC) bytes.push(IAC);
  }
  return bytes;
}

export function subnegotiation(bytes: readonly number[]): number[] {
  return [IAC, SB, ...escaped(bytes), IAC, SE];
}

/** Agrees to a fixed set of options. It answers only what changes something, so that no negotiation loops. */
export class TelnetOptions {
  /** For each verb of ours, the options that it may be said of, and whether each is on. */
  readonly #states: Record<number, Map<number, boolean>>;

  /** `ours` are the options that we will use, and `theirs` those that the client may. */
  constructor(ours: readonly number[], theirs: readonly number[]) {
    const allOn = (options: readonly number[]): Map<number, boolean> =>
      new Map(options.map((option) => [option, true]));
    this.#states = { [Verb.will]: allOn(ours), [Verb.do]: allOn(theirs) };
  }

  /** Proposes them all. */
  offers(): number[] {
    return [Verb.will, Verb.do].flatMap((verb) =>
      [...this.#states[verb].keys()].flatMap((option) => [IAC, verb, option])
    );
  }

  answer(verb: number, option: number): number[] | undefined {
    const [yes, no] = verb >= Verb.do ? [Verb.will, Verb.wont] : [Verb.do, Verb.dont];
    const [states, isWanted] = [this.#states[yes], verb === Verb.will || verb === Verb.do];
    if (isWanted === (states.get(option) ?? false)) return undefined;
    if (states.has(option)) states.set(option, isWanted);
    return [IAC, states.get(option) ? yes : no, option];
  }
}

/** Whether `bytes` begin as a Telnet client's do: with two proposals of options. */
export function startsWithNegotiation(bytes: Uint8Array): boolean {
  return [0, 3].every((at) => bytes[at] === IAC && (bytes[at + 1] === Verb.will || bytes[at + 1] === Verb.do));
}
