import { type ErrorCode, hasCode, hasStatus, UsbipError } from "../../support/errors.ts";
import { forCommandLine } from "./advice.ts";
import { Stopped } from "./interrupts.ts";
import { note } from "./output.ts";

export const ExitCode = { ok: 0, other: 1, usage: 2, server: 3, missing: 4, refused: 5, transfer: 6, timeout: 7 };

export const EXIT_CODES_HELP = `0 done, or the output pipe was closed    4 no such device, or several match
1 a file or another local failure        5 the device is busy, or was refused
2 a bad command line                     6 a transfer failed
3 no server, or the connection was lost  7 timed out
130 Ctrl-C (143 for SIGTERM, 129 for SIGHUP)`;

const BY_ERROR_CODE: Partial<Record<ErrorCode, number>> = {
  invalid: ExitCode.usage,
  unreachable: ExitCode.server,
  protocol: ExitCode.server,
  closed: ExitCode.server,
  "not-found": ExitCode.missing,
  ambiguous: ExitCode.missing,
  busy: ExitCode.refused,
  refused: ExitCode.refused,
  transfer: ExitCode.transfer,
  timeout: ExitCode.timeout,
};

/** For a failure to listen. A port that is taken must not exit as a busy device does. */
export function asLocalFailure(error: unknown): never {
  throw hasCode(error, "busy") ? new Error(error.message) : error;
}

/** Tells the user of a failure, and gives its exit code. */
export function report(error: unknown): number {
  if (error instanceof Stopped) return error.exitCode;
  note(`usbip-client: ${forCommandLine(error)}`);
  if (hasStatus(error, "timeout")) return ExitCode.timeout;
  if (hasStatus(error, "disconnected")) return ExitCode.server;
  return error instanceof UsbipError ? BY_ERROR_CODE[error.code] ?? ExitCode.other : ExitCode.other;
}
