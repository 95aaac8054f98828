// When a failed attempt to attach is worth another.

import { hasCode, hasStatus, type UsbipError } from "../support/errors.ts";
import { pause, withDeadline } from "../support/timers.ts";
import type { Device } from "../device/device.ts";
import { UnlistedError } from "./finder.ts";
import { CutShortError } from "./handshake.ts";
import { noAnswer } from "./list_devices.ts";

const FIRST_RETRY_DELAY = 20;
const LONGEST_RETRY_DELAY = 500;

type Attempt = (signal: AbortSignal) => Promise<Device>;

interface Patience {
  readonly signal: AbortSignal | undefined;
  readonly timeout: number;
  readonly busyTimeout: number;
  onRetry(error: unknown): void;
}

/** Retries a device that is busy or unlisted, as it is while Linux resets it after another client has left. */
export function rideOutReset(attempt: Attempt, { signal, timeout, busyTimeout, onRetry }: Patience): Promise<Device> {
  const giveUpAt = performance.now() + busyTimeout;
  // If the time runs out between attempts, or in one, the last refusal says more than "timeout" would.
  let refusal: UsbipError | undefined;
  const mayPass = (error: unknown): boolean => {
    if (!(error instanceof UnlistedError) && !hasCode(error, "busy")) return false;
    refusal = error;
    return performance.now() < giveUpAt;
  };
  const expired = (): UsbipError => refusal ?? noAnswer(timeout);
  return withDeadline({ signal, timeout, expired }, (limit) => retry(() => attempt(limit), mayPass, onRetry, limit));
}

/** Retries every failure that time may cure. */
export function keepTrying(attempt: Attempt, { signal, timeout, onRetry }: Patience): Promise<Device> {
  const mayPass = (error: unknown): boolean =>
    error instanceof CutShortError ||
    hasCode(error, "unreachable", "timeout", "not-found", "busy", "closed", "transfer") ||
    // A device that stalls its configuration will do so again, and each try resets it.
    (hasCode(error, "refused") && !hasStatus(error.cause, "stall"));
  return retry(
    () => withDeadline({ signal, timeout, expired: () => noAnswer(timeout) }, attempt),
    mayPass,
    onRetry,
    signal,
  );
}

async function retry<T>(
  work: () => Promise<T>,
  mayPass: (error: unknown) => boolean,
  onRetry: (error: unknown) => void,
  signal?: AbortSignal,
): Promise<T> {
  for (let delay = FIRST_RETRY_DELAY;; delay = Math.min(delay * 1.5, LONGEST_RETRY_DELAY)) {
    try {
      return await work();
    } catch (error) {
      if (!mayPass(error)) throw error;
      onRetry(error);
    }
    await pause(delay, signal);
  }
}
