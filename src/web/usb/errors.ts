import { TransferError, UsbipError } from "../../../mod.ts";

/** A `DOMException` that keeps the core's error, and so any data that had arrived, as its `cause`. */
export function domError(name: string, message: string, cause?: unknown): DOMException {
  const error = new DOMException(message, name);
  return cause === undefined ? error : Object.defineProperty(error, "cause", { value: cause, configurable: true });
}

export function disconnected(cause?: unknown): DOMException {
  return domError("NotFoundError", "The device was disconnected.", cause);
}

export function cancelled(cause?: unknown): DOMException {
  return domError("AbortError", "The transfer was cancelled.", cause);
}

/** WebUSB's name for a failure of the core. Others, such as a signal's reason, pass unchanged. */
export function translated(error: unknown): unknown {
  if (!(error instanceof UsbipError)) return error;
  const kind = error instanceof TransferError ? error.completion.status : error.code;
  if (kind === "killed" || kind === "unlinked") return cancelled(error);
  if (kind === "disconnected" || kind === "not-found") return disconnected(error);
  const timedOut = error instanceof TransferError && kind === "timeout";
  return domError(timedOut ? "TimeoutError" : "NetworkError", error.message, error);
}
