import type { Device } from "../device/device.ts";
import { findConfiguration } from "../device/endpoint_table.ts";
import { withAdvice } from "../support/advice.ts";
import { hasStatus, TransferError, UsbipError } from "../support/errors.ts";
import { abortable } from "../support/timers.ts";
import { serverTraits } from "../wire/server_traits.ts";

/** A configuration's value, `false` for none, or `undefined` for the first. */
type Wanted = number | false | undefined;

/**
 * Selects a configuration, unless the import has. That is always needed: Linux exports a device unconfigured, or as the
 * last client left it. If it fails the device is closed, and the error's message is a reason, to be put in context.
 */
export async function configure(device: Device, wanted: Wanted, signal: AbortSignal): Promise<void> {
  const value = valueOf(device, wanted);
  if (value === false || device.configuration?.value === value) return;
  try {
    findConfiguration(device.configurations, value);
    await abortable(device.setConfiguration(value, { timeout: Infinity }), signal);
  } catch (cause) {
    await device.close();
    const lost = await device.closed;
    if (lost || !(cause instanceof TransferError)) throw lost ?? cause;
    const { status, errno } = cause.completion;
    const advice = device.configurations.length > 1
      ? { key: "choose-configuration", text: "Choose another, or none, with the configuration option" }
      : { key: "choose-no-configuration", text: "Choose none with the configuration option" };
    const message = `selecting configuration ${value} failed (${status}, ${errno}). ${advice.text}.`;
    throw withAdvice(new UsbipError("refused", message, { cause }), advice);
  }
}

/**
 * Whether `error`, from {@linkcode configure}, is a stall of the configuration that the record gave as active. That is
 * not forgiven on a server that then drops the endpoints, but a second import finds the device in a state that works.
 */
export function stalledWhileActive(device: Device, wanted: Wanted, error: unknown): boolean {
  const isActive = device.info.configurationValue === valueOf(device, wanted);
  return isActive && error instanceof UsbipError && hasStatus(error.cause, "stall") &&
    serverTraits(device.info).unconfiguresOnFailure;
}

function valueOf(device: Device, wanted: Wanted): number | false {
  return wanted ?? device.configurations[0]?.value ?? false;
}
