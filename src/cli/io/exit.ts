import { type ErrorCode, hasCode, hasStatus, UsbipError } from "../../support/errors.ts";
import { forCommandLine } from "./error_wording.ts";
import { Stopped } from "./interrupts.ts";
import { note } from "./output.ts";

export const ExitCode = {
  ok: 0,
  other: 1,
  usage: 2,
  server: 3,
  missing: 4,
  refused: 5,
  transfer: 6,
  timeout: 7,
  failOn: 8,
} as const;

/** A failure that the command line itself finds, and that has an exit code of its own. */
export class CommandFailure extends Error {
  readonly exitCode: number;

  constructor(exitCode: number, message: string, options?: ErrorOptions) {
    super(message, options);
    this.exitCode = exitCode;
  }
}

export const EXIT_CODES_HELP = `0 done, or the output pipe was closed    5 the device is busy, or was refused
1 a file or another local failure        6 a transfer failed
2 a bad command line                     7 timed out
3 no server, or the connection was lost  8 the text of --fail-on came
4 no such device, or several match       130 Ctrl-C (143 for SIGTERM, 129 for SIGHUP)`;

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
export function report(thrown: unknown): number {
  const error = firstFailure(thrown);
  if (error instanceof Stopped) return error.exitCode;
  note(`usbip-client: ${forCommandLine(error)}`);
  if (error instanceof CommandFailure) return error.exitCode;
  if (hasStatus(error, "timeout")) return ExitCode.timeout;
  if (hasStatus(error, "disconnected")) return ExitCode.server;
  return error instanceof UsbipError ? BY_ERROR_CODE[error.code] ?? ExitCode.other : ExitCode.other;
}

/**
 * When a `using` block fails and its disposal fails too, the language wraps both errors in a `SuppressedError`. The
 * earlier one is the cause. It is recognised by its name, since Node 22 lacks the class.
 */
function firstFailure(error: unknown): unknown {
  const isWrapper = error instanceof Error && error.name === "SuppressedError" && "suppressed" in error;
  return isWrapper ? firstFailure(error.suppressed) : error;
}
