import type { Device } from "../../../mod.ts";
import { LineError } from "../../drivers/serial/mod.ts";
import { messageOf } from "../../support/errors.ts";
import { resolvesWithin } from "../../support/timers.ts";
import { domError } from "../platform/dom_error.ts";

/** An unplug fails transfers first, and ends the connection only when the server's hub has noticed it. */
const UNPLUG_TIME = 300;

const LINE_ERRORS = {
  break: "BreakError",
  parity: "ParityError",
  framing: "FramingError",
  overrun: "BufferOverrunError",
};

/** In Chromium's words, which programs look for. */
export function deviceLost(cause?: unknown): Error {
  return domError("NetworkError", "The device has been lost.", cause);
}

/** Web Serial's name for the failure of a stream. */
export async function streamError(error: unknown, device: Device): Promise<Error> {
  if (error instanceof LineError) return domError(LINE_ERRORS[error.kind], error.message, error);
  const isLost = await resolvesWithin(device.closed, UNPLUG_TIME);
  return isLost ? deviceLost(error) : domError("UnknownError", messageOf(error), error);
}
