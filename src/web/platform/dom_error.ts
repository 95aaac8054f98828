import { TransferError, UsbipError } from "../../../mod.ts";

/** A `DOMException` that keeps the core's error, and so any data that had arrived, as its `cause`. */
export function domError(name: string, message: string, cause?: unknown): Error {
  const error = new DOMException(message, name);
  return cause === undefined ? error : Object.defineProperty(error, "cause", { value: cause, configurable: true });
}

/**
 * The web's name for a failure of the core that has no better one. Others, such as a signal's reason, pass unchanged.
 */
export function networkError(error: unknown, preface = ""): unknown {
  if (!(error instanceof UsbipError)) return error;
  const timedOut = error instanceof TransferError && error.completion.status === "timeout";
  return domError(timedOut ? "TimeoutError" : "NetworkError", preface + error.message, error);
}
