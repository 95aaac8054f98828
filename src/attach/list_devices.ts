import { checkDuration, checkOptions, checkSignal } from "../support/checks.ts";
import { inContext, UsbipError } from "../support/errors.ts";
import { DEFAULT_TIMEOUT } from "../support/limits.ts";
import { withDeadline } from "../support/timers.ts";
import { type Server, serverName } from "../transport/server.ts";
import type { ExportedDevice } from "../wire/operations.ts";
import { requestList } from "./handshake.ts";

/** Options of {@linkcode listDevices}. */
export interface ListOptions {
  /** Ends the call, which rejects with the signal's reason. */
  signal?: AbortSignal;
  /** Milliseconds before the call rejects as `"timeout"`: 10 s by default. */
  timeout?: number;
}

/**
 * The devices that a server exports. Linux leaves out those that a client has attached.
 *
 * @throws {UsbipError} `"unreachable"`, `"timeout"`, `"closed"`, `"refused"` or `"protocol"`; `"invalid"` for a bad
 * argument.
 *
 * @example
 * ```ts
 * import { listDevices } from "@usbip/client";
 * import { hidDevice, serve } from "@usbip/client/testing";
 * import assert from "node:assert/strict";
 *
 * await using server = serve([hidDevice()]);
 * await server.ready;
 * const [device] = await listDevices(server.address);
 * assert.equal(device.busId, "1-1");
 * ```
 */
export async function listDevices(server: Server, options: ListOptions = {}): Promise<ExportedDevice[]> {
  const { signal, timeout = DEFAULT_TIMEOUT } = checkOptions(options);
  const context = `Cannot list the devices on ${serverName(server)}`;
  checkSignal(signal);
  checkDuration("timeout", timeout);
  try {
    return await withDeadline(
      { signal, timeout, expired: () => noAnswer(timeout) },
      (limit) => requestList(server, limit),
    );
  } catch (error) {
    throw signal?.aborted ? signal.reason : inContext(context, error);
  }
}

/** The reason for a timeout while listing or attaching. */
export function noAnswer(timeout: number): UsbipError {
  const advice = "Check the address, any firewall, and that the port is a USB/IP server's.";
  return new UsbipError("timeout", `no complete answer came within ${timeout} ms. ${advice}`);
}
