import { adviceOf, withAdvice } from "./advice.ts";
import type { Completion, Status } from "./completion.ts";
import { printable } from "./text.ts";

/** The kinds of {@linkcode UsbipError}. */
export type ErrorCode =
  | "unreachable"
  | "timeout"
  | "not-found"
  | "ambiguous"
  | "busy"
  | "refused"
  | "protocol"
  | "closed"
  | "invalid"
  | "locked"
  | "poisoned"
  | "transfer";

/** Every failure that this library reports. Branch on `code`; show `message`. */
export class UsbipError extends Error {
  /** Always `"UsbipError"`, or a subclass's name. */
  override name = "UsbipError";
  /** The kind of failure. */
  readonly code: ErrorCode;

  /** Control characters in `message` are escaped, since it may quote a server or a device. */
  constructor(code: ErrorCode, message: string, options?: ErrorOptions) {
    super(printable(message), options);
    this.code = code;
  }
}

/** A transfer that finished with a status other than `"ok"`. Its code is `"transfer"`. */
export class TransferError extends UsbipError {
  /** Always `"TransferError"`. */
  override name = "TransferError";
  /** How the transfer ended, and the data that had moved by then. */
  readonly completion: Completion;

  /** Wraps a failed completion. */
  constructor(message: string, completion: Completion, options?: ErrorOptions) {
    super("transfer", message, options);
    this.completion = completion;
  }
}

/** Whether `error` is a {@linkcode UsbipError} with one of `codes`. */
export function hasCode(error: unknown, ...codes: ErrorCode[]): error is UsbipError {
  return error instanceof UsbipError && codes.includes(error.code);
}

/** Whether `error` is a {@linkcode TransferError} with one of `statuses`. */
export function hasStatus(error: unknown, ...statuses: Status[]): error is TransferError {
  return error instanceof TransferError && statuses.includes(error.completion.status);
}

/** The message of anything that was thrown. */
export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

/** Puts what failed in front of a {@linkcode UsbipError} that says only why. Other errors pass unchanged. */
export function inContext(context: string, error: unknown): unknown {
  if (!(error instanceof UsbipError)) return error;
  const options = "cause" in error ? { cause: error.cause } : undefined;
  return withAdvice(new UsbipError(error.code, `${context}: ${error.message}`, options), adviceOf(error));
}
