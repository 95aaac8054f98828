import { UsbipError } from "../../../mod.ts";
import { withAdvice } from "../../support/advice.ts";

/** What a UART can meet in place of a good character. */
export type LineErrorKind = "break" | "parity" | "framing" | "overrun";

const AVOID_OVERRUN = { key: "avoid-overrun", text: "Read sooner, or use flow control" };

const TRY_PIPELINING = {
  key: "try-pipelining",
  text: "Few reads are kept pending on this server. If it can bear more, attach with pipelining: true",
};

const EXPLANATIONS: Record<LineErrorKind, string> = {
  break: "A break was received.",
  parity: "A character came with the wrong parity. Check the parity and the baud rate.",
  framing: "A character came without its stop bit. Check the baud rate and the data bits.",
  overrun: `The device's buffer overran, and received data was lost. ${AVOID_OVERRUN.text}.`,
};

/** A fault on the serial line. The port reads on. Its code is `"transfer"`. */
export class LineError extends UsbipError {
  /** Always `"LineError"`. */
  override name = "LineError";
  /** Which fault it was. */
  readonly kind: LineErrorKind;

  /** The message explains `kind`. */
  constructor(kind: LineErrorKind) {
    super("transfer", EXPLANATIONS[kind]);
    this.kind = kind;
    if (kind === "overrun") withAdvice(this, AVOID_OVERRUN);
  }
}

/** `isHeldBack` says that the port keeps fewer reads pending than it would on a server that bears pipelining. */
export function lineError(kind: LineErrorKind, isHeldBack: boolean): LineError {
  const error = new LineError(kind);
  if (kind !== "overrun" || !isHeldBack) return error;
  error.message = error.message.replace(AVOID_OVERRUN.text, TRY_PIPELINING.text);
  return withAdvice(error, TRY_PIPELINING);
}

/** Where a chip's status byte has each error. */
export type ErrorBits = Readonly<Record<LineErrorKind, number>>;

/** A 16550's line status register, which FTDI and Silicon Labs copy. */
export const LINE_STATUS: ErrorBits = { overrun: 0x02, parity: 0x04, framing: 0x08, break: 0x10 };

/** A break has no stop bit and may have the wrong parity, so it stands for those two. */
export function errorsOf(status: number, bits: ErrorBits): LineErrorKind[] {
  const kinds = status & bits.break ? ["overrun", "break"] as const : ["overrun", "parity", "framing"] as const;
  return kinds.filter((kind) => status & bits[kind]);
}
