import { Capture } from "../capture/capture.ts";
import type { Device } from "../device/device.ts";
import { checkDuration, checkInteger, checkOptions, checkSignal } from "../support/checks.ts";
import { hasCode, hasStatus, inContext, type UsbipError } from "../support/errors.ts";
import { DEFAULT_BUSY_TIMEOUT, DEFAULT_TIMEOUT, DEFAULT_TRANSFER_SIZE, MAX_TRANSFER_SIZE } from "../support/limits.ts";
import { pause, withDeadline } from "../support/timers.ts";
import { type Server, serverName } from "../transport/server.ts";
import { configure, stalledWhileActive } from "./configure.ts";
import { Finder, UnlistedError } from "./finder.ts";
import { CutShortError } from "./handshake.ts";
import { noAnswer } from "./list_devices.ts";
import { checkSelector, type Selector } from "./selector.ts";

const DEFAULT_CANCEL_TIMEOUT = 5000;
const FIRST_RETRY_DELAY = 20;
const LONGEST_RETRY_DELAY = 500;

/** Options of {@linkcode attach}. Times are in milliseconds. */
export interface AttachOptions {
  /** Ends the call, which rejects with the signal's reason. It has no hold on the device afterwards. */
  signal?: AbortSignal;
  /** The time for the call, or with `wait` for each attempt: 10 s by default. */
  timeout?: number;
  /** Keep trying until the server and the device are there, or `signal` aborts. */
  wait?: boolean;
  /** How long to retry a device that is busy or unlisted, as it is just after another client's detach: 3 s by default. */
  busyTimeout?: number;
  /** The value of the configuration to select, or `false` for none. The first by default. */
  configuration?: number | false;
  /** How long the server may take to answer a cancel or a keep-alive before the connection is closed: 5 s by default. */
  cancelTimeout?: number;
  /**
   * How long an endpoint must have been quiet before its oldest URBs are unlinked. With 0 every unlink goes out at once,
   * which can crash a Linux server. There the default follows the link and the endpoint's pace; elsewhere it is 0.
   */
  quietTime?: number;
  /** Probe the server after this much silence, so that `closed` tells of a dead one. Off by default. */
  keepAlive?: number;
  /** The most bytes in one URB: 1 MiB by default, 4 MiB at most. */
  maxTransferSize?: number;
  /** Receives the traffic as a pcap file in Linux's usbmon format. It is closed with the device, or if the call fails. */
  capture?: WritableStream<Uint8Array>;
  /** Called if the capture ends early, because its sink failed or fell behind. By default a warning is printed. */
  onCaptureError?(error: UsbipError): void;
  /**
   * Asks for the serial number along with the descriptors, at no cost in round trips. Only for a device that is known to
   * answer. If it does so at the first try, the result is the device's `serialNumberAtImport`.
   * @internal
   */
  readsSerialNumber?: boolean;
}

/**
 * Imports a device, reads its descriptors and selects a configuration, so that it is ready for transfers.
 *
 * @example
 * ```ts
 * import { attach } from "@usbip/client";
 * import { loopbackDevice, serve } from "@usbip/client/testing";
 * import assert from "node:assert/strict";
 *
 * await using server = serve([loopbackDevice()]);
 * await server.ready;
 * await using device = await attach(server.address, { vendorId: 0x1209, productId: 0x0002 });
 *
 * await device.write(0x02, new TextEncoder().encode("ping"));
 * const echo = await device.read(0x81, 512, { timeout: 1000 });
 * assert.equal(new TextDecoder().decode(echo), "ping");
 * ```
 */
export async function attach(server: Server, selector: Selector, options: AttachOptions = {}): Promise<Device> {
  const context = `Cannot attach ${checkSelector(selector)} on ${serverName(server)}`;
  const { signal, timeout = DEFAULT_TIMEOUT, wait = false, configuration, keepAlive } = checkOptions(options);
  const { cancelTimeout = DEFAULT_CANCEL_TIMEOUT, maxTransferSize = DEFAULT_TRANSFER_SIZE } = options;
  const { busyTimeout = DEFAULT_BUSY_TIMEOUT, quietTime } = options;
  checkSignal(signal);
  checkDuration("busyTimeout", busyTimeout);
  checkDuration("timeout", timeout);
  checkDuration("cancelTimeout", cancelTimeout);
  checkDuration("keepAlive", keepAlive ?? 0);
  checkDuration("quietTime", quietTime ?? 0);
  checkInteger("maxTransferSize", maxTransferSize, 1, MAX_TRANSFER_SIZE);
  if (configuration !== false) checkInteger("configuration", configuration ?? 0, 0, 0xff);

  const capture = options.capture && new Capture(options.capture, options.onCaptureError);
  let attached: Device | undefined;
  let keepsConfiguration = false;
  const finder = new Finder(server);
  const attempt = async (limit: AbortSignal): Promise<Device> => {
    const device = await finder.find(selector, {
      signal: limit,
      cancelTimeout,
      keepAlive,
      quietTime,
      maxTransferSize,
      configuration,
      keepsConfiguration,
      readsSerialNumber: options.readsSerialNumber,
      observerFor: (info) => capture?.observerFor(info),
      released: (device) => device === attached ? capture?.close() : undefined,
    });
    try {
      await configure(device, configuration, limit);
    } catch (error) {
      if (keepsConfiguration || !stalledWhileActive(device, configuration, error)) throw error;
      keepsConfiguration = true;
      return await attempt(limit);
    }
    attached = device;
    // It may have been released already, if its connection ended just behind the last reply.
    device.closed.then(() => capture?.close());
    return device;
  };
  try {
    return await (wait ? keepTrying : rideOutReset)(attempt, { signal, timeout, busyTimeout });
  } catch (error) {
    await capture?.close();
    throw signal?.aborted ? signal.reason : inContext(context, error);
  }
}

type Attempt = (signal: AbortSignal) => Promise<Device>;

interface Patience {
  readonly signal: AbortSignal | undefined;
  readonly timeout: number;
  readonly busyTimeout: number;
}

function rideOutReset(attempt: Attempt, { signal, timeout, busyTimeout }: Patience): Promise<Device> {
  const giveUpAt = performance.now() + busyTimeout;
  // If the time runs out between attempts, or in one, the last refusal says more than "timeout" would.
  let refusal: UsbipError | undefined;
  const mayPass = (error: unknown): boolean => {
    if (!(error instanceof UnlistedError) && !hasCode(error, "busy")) return false;
    refusal = error;
    return performance.now() < giveUpAt;
  };
  const expired = (): UsbipError => refusal ?? noAnswer(timeout);
  return withDeadline({ signal, timeout, expired }, (limit) => retry(() => attempt(limit), mayPass, limit));
}

function keepTrying(attempt: Attempt, { signal, timeout }: Patience): Promise<Device> {
  const mayPass = (error: unknown): boolean =>
    error instanceof CutShortError ||
    hasCode(error, "unreachable", "timeout", "not-found", "busy", "closed", "transfer") ||
    // A device that stalls its configuration will do so again, and each try resets it.
    (hasCode(error, "refused") && !hasStatus(error.cause, "stall"));
  return retry(() => withDeadline({ signal, timeout, expired: () => noAnswer(timeout) }, attempt), mayPass, signal);
}

async function retry<T>(
  work: () => Promise<T>,
  mayPass: (error: unknown) => boolean,
  signal?: AbortSignal,
): Promise<T> {
  for (let delay = FIRST_RETRY_DELAY;; delay = Math.min(delay * 1.5, LONGEST_RETRY_DELAY)) {
    try {
      return await work();
    } catch (error) {
      if (!mayPass(error)) throw error;
    }
    await pause(delay, signal);
  }
}
