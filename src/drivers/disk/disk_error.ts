import { type ErrorCode, UsbipError } from "../../../mod.ts";
import { adviceOf, withAdvice } from "../../support/advice.ts";
import type { Sense } from "./sense.ts";

/**
 * A call on a disk that failed. Its code is `"not-found"` with no medium, `"refused"` for write protection,
 * `"timeout"`, `"closed"`, or otherwise `"transfer"`.
 */
export class DiskError extends UsbipError {
  /** Always `"DiskError"`. */
  override name = "DiskError";
  /** The disk's own reason, if it gave one. */
  readonly sense: Sense | undefined;
  /** Of a read or a write: the block that the disk blames, or else the first of the command that failed. */
  readonly block: number | undefined;

  /**
   * Whether the next call would measure the medium afresh, and so could go on with another one.
   * @internal
   */
  mayBeOtherMedium = false;

  /** Wraps a failure's details. */
  constructor(code: ErrorCode, message: string, { sense, block }: { sense?: Sense; block?: number } = {}) {
    super(code, message);
    this.sense = sense;
    this.block = block;
  }
}

/** Says what failed in front of an error that says only why. Bad arguments and a signal's own reason pass unchanged. */
export function failure(action: string, error: unknown, block?: number): unknown {
  if (!(error instanceof UsbipError) || error.code === "invalid") return error;
  const details = { sense: senseOf(error), block };
  return withAdvice(new DiskError(error.code, `${action} failed: ${error.message}`, details), adviceOf(error));
}

export function senseOf(error: unknown): Sense | undefined {
  return error instanceof DiskError ? error.sense : undefined;
}
