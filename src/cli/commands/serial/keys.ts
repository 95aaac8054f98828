// What the keys of the console mean.

const EXIT = 0x1d;
const MENU = 0x14;
const ENTER = 0x0d;
const ERASERS = [0x08, 0x7f];
/** Ctrl-C and Escape. */
const CANCELLERS = [0x03, 0x1b];
const MAX_RATE_LENGTH = 16;

const MENU_KEYS = {
  "?": "help",
  h: "help",
  d: "dtr",
  r: "rts",
  b: "break",
  s: "rate",
  i: "status",
  z: "reset",
  e: "echo",
  x: "hex",
  q: "exit",
} as const;

export const KEYS_HELP = [
  "Ctrl-]     exit",
  "Ctrl-T d   switch DTR",
  "Ctrl-T r   switch RTS",
  "Ctrl-T b   send a break",
  "Ctrl-T z   reset the board, in the way that --reset names (dtr)",
  "Ctrl-T e   switch the local echo",
  "Ctrl-T x   switch the hex view",
  "Ctrl-T s   set the baud rate",
  "Ctrl-T i   show the settings and the lines",
  "Ctrl-T ?   show these keys",
  "Ctrl-T Ctrl-T and Ctrl-T Ctrl-] send the second key to the device.",
];

export type Keystroke =
  | { readonly kind: "data"; readonly bytes: number[] }
  | { readonly kind: "exit" | "help" | "dtr" | "rts" | "break" | "reset" | "echo" | "hex" | "status" | "unknown" }
  /** The baud rate as far as it has been typed. */
  | { readonly kind: "typing rate" | "rate"; readonly text: string };

export class Keys {
  readonly #newline: readonly number[];
  #isInMenu = false;
  #rate: string | undefined;

  /** `newline` is what Enter sends. */
  constructor(newline: readonly number[]) {
    this.#newline = newline;
  }

  /** Keys that go to the device, one after another, are one keystroke. */
  parse(typed: Uint8Array): Keystroke[] {
    const keystrokes: Keystroke[] = [];
    for (const key of typed) {
      const [last, next] = [keystrokes.at(-1), this.#press(key)];
      if (last?.kind === "data" && next?.kind === "data") last.bytes.push(...next.bytes);
      else if (next) keystrokes.push(next);
    }
    return keystrokes;
  }

  #press(key: number): Keystroke | undefined {
    if (this.#isInMenu) return this.#choose(key);
    if (key === EXIT) return { kind: "exit" };
    if (this.#rate !== undefined) return this.#typeRate(this.#rate, key);
    this.#isInMenu = key === MENU;
    return this.#isInMenu ? undefined : { kind: "data", bytes: key === ENTER ? [...this.#newline] : [key] };
  }

  /** A letter counts in either case, and with Ctrl still held. */
  #choose(key: number): Keystroke {
    this.#isInMenu = false;
    if (key === MENU || key === EXIT) return { kind: "data", bytes: [key] };
    const letter = String.fromCharCode(key < 0x20 ? key + 0x60 : key).toLowerCase();
    const kind = MENU_KEYS[letter as keyof typeof MENU_KEYS] ?? "unknown";
    return kind === "rate" ? { kind: "typing rate", text: this.#rate = "" } : { kind };
  }

  #typeRate(text: string, key: number): Keystroke {
    const isEntered = key === ENTER || key === 0x0a;
    if (isEntered || CANCELLERS.includes(key)) {
      this.#rate = undefined;
      return { kind: "rate", text: isEntered ? text : "" };
    }
    this.#rate = ERASERS.includes(key)
      ? text.slice(0, -1)
      : (text + String.fromCharCode(key)).slice(0, MAX_RATE_LENGTH);
    return { kind: "typing rate", text: this.#rate };
  }
}
