import { hasCode, hasStatus } from "../../support/errors.ts";
import { domError, networkError } from "../platform/dom_error.ts";

export function disconnected(cause?: unknown): Error {
  return domError("NotFoundError", "The device was disconnected.", cause);
}

export function cancelled(cause?: unknown): Error {
  return domError("AbortError", "The transfer was cancelled.", cause);
}

/** WebUSB's name for a failure of the core. A transfer that had waited for its turn may find its anchor locked. */
export function translated(error: unknown): unknown {
  if (hasStatus(error, "killed", "unlinked") || hasCode(error, "locked")) return cancelled(error);
  if (hasStatus(error, "disconnected") || hasCode(error, "not-found")) return disconnected(error);
  return networkError(error);
}
