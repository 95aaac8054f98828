import { Capture } from "../capture/capture.ts";
import type { Device } from "../device/device.ts";
import { withAdvice } from "../support/advice.ts";
import { checkDuration, checkInteger, checkOptions, checkSignal, invalid, quoted } from "../support/checks.ts";
import { hasCode, inContext, messageOf, UsbipError } from "../support/errors.ts";
import { DEFAULT_BUSY_TIMEOUT, DEFAULT_TIMEOUT, DEFAULT_TRANSFER_SIZE, MAX_TRANSFER_SIZE } from "../support/limits.ts";
import { reportUncaught } from "../support/report_uncaught.ts";
import { printable } from "../support/text.ts";
import { type Server, serverName } from "../transport/server.ts";
import { configure, stalledWhileActive } from "./configure.ts";
import { Finder } from "./finder.ts";
import { STOP_PIPELINING } from "./import_device.ts";
import { keepTrying, rideOutReset } from "./retry.ts";
import { checkSelector, type Selector } from "./selector.ts";

const DEFAULT_CANCEL_TIMEOUT = 5000;

/** Options of {@linkcode attach}. Times are in milliseconds. */
export interface AttachOptions {
  /** Ends the call, which rejects with the signal's reason. It has no hold on the device afterwards. */
  signal?: AbortSignal;
  /** The time for the call, or with `wait` for each attempt: 10 s by default. */
  timeout?: number;
  /** Keep trying until the server and the device are there, or `signal` aborts. */
  wait?: boolean;
  /**
   * How long to retry a device that is busy or unlisted, as it is just after another client's detach: 3 s by default.
   */
  busyTimeout?: number;
  /** The value of the configuration to select, or `false` for none. The first by default. */
  configuration?: number | false;
  /**
   * How long the server may take to answer a cancel or a keep-alive before the connection is closed: 5 s by default.
   */
  cancelTimeout?: number;
  /**
   * How long an endpoint must have been quiet before its oldest URBs are unlinked. With 0 every unlink goes out at
   * once, which can crash a Linux server. There the default follows the link and the endpoint's pace; elsewhere it is
   * 0.
   */
  quietTime?: number;
  /**
   * A bulk or interrupt read that its timeout or signal ends leaves its transfer with the server, so that no unlink is
   * sent and no data is lost. This is how long the transfer stays there if no other read takes it over. It is 1 s on
   * Linux's `usbip-host`. Elsewhere, or with `quietTime: 0`, it is 0, which cancels the transfer at once.
   */
  keepReads?: number;
  /**
   * Whether the library may ask more of the server than Linux's client does: control requests that overlap, and deep
   * queues in the drivers. By default it does so on Linux, usbipd-win and the embedded server, and on no other.
   */
  pipelining?: boolean;
  /**
   * Is told what the client decides: which server it recognised, and each retry, recovery and held cancel. The lines
   * are for people and bug reports, and their wording may change.
   */
  log?(message: string): void;
  /** Probe the server after this much silence, so that `closed` tells of a dead one. Off by default. */
  keepAlive?: number;
  /** The most bytes in one URB: 1 MiB by default, 4 MiB at most. */
  maxTransferSize?: number;
  /**
   * Receives the traffic as a pcap file in Linux's usbmon format. It is closed with the device, or if the call fails.
   */
  capture?: WritableStream<Uint8Array>;
  /** Called if the capture ends early, because its sink failed or fell behind. By default a warning is printed. */
  onCaptureError?(error: UsbipError): void;
  /**
   * Asks for the serial number along with the descriptors, at no cost in round trips. Only for a device that is known
   * to answer. If it does so at the first try, the result is the device's `serialNumberAtImport`.
   * @internal
   */
  readsSerialNumber?: boolean;
}

/**
 * Imports a device, reads its descriptors and selects a configuration, so that it is ready for transfers.
 *
 * @throws {UsbipError} `"unreachable"`, `"timeout"`, `"closed"` or `"protocol"` for a fault of the server;
 * `"not-found"`, `"ambiguous"`, `"busy"` or `"refused"` for one of the device; `"invalid"` for a bad argument.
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
  const { busyTimeout = DEFAULT_BUSY_TIMEOUT, quietTime, keepReads, pipelining } = options;
  checkSignal(signal);
  checkDuration("busyTimeout", busyTimeout);
  checkDuration("timeout", timeout);
  checkDuration("cancelTimeout", cancelTimeout);
  checkDuration("keepAlive", keepAlive ?? 0);
  checkDuration("quietTime", quietTime ?? 0);
  checkDuration("keepReads", keepReads ?? 0);
  if (pipelining !== undefined && typeof pipelining !== "boolean") {
    throw invalid(`pipelining must be true or false, not ${quoted(pipelining)}.`);
  }
  const log = guardedLog(options.log);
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
      keepReads,
      pipelining,
      log,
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
      log(`${context} yet: the device stalled the configuration that it is in, so it is imported again and left in it`);
      keepsConfiguration = true;
      return await attempt(limit);
    }
    attached = device;
    // It may have been released already, if its connection ended just behind the last reply.
    device.closed.then(() => capture?.close());
    return device;
  };
  try {
    const onRetry = (error: unknown): void => log(`${context} yet, and will try again: ${messageOf(error)}`);
    return await (wait ? keepTrying : rideOutReset)(attempt, { signal, timeout, busyTimeout, onRetry });
  } catch (error) {
    await capture?.close();
    if (signal?.aborted) throw signal.reason;
    if (!pipelining || !hasCode(error, "timeout")) throw inContext(context, error);
    throw withAdvice(
      new UsbipError("timeout", `${context}: ${error.message} ${STOP_PIPELINING.text}.`),
      STOP_PIPELINING,
    );
  }
}

/** A fault in the user's `log` must not break the connection that calls it. */
function guardedLog(log: AttachOptions["log"]): (message: string) => void {
  if (log !== undefined && typeof log !== "function") throw invalid(`log must be a function, not ${quoted(log)}.`);
  return (message) => {
    try {
      log?.(printable(message));
    } catch (error) {
      reportUncaught(error);
    }
  };
}
