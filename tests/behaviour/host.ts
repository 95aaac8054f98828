// The tests in this folder run on the embedded server and on Linux, so that the two cannot drift apart.
import { attach, type AttachOptions, type Device } from "../../mod.ts";

/** A server with the devices below. */
export interface Host {
  readonly address: string;
  unplugLoopback(): Promise<void>;
  replugLoopback(): Promise<void>;
}

export type HostTest = (name: string, body: (host: Host) => unknown) => void;

export const SOURCE_SINK = "3-1";
export const LOOPBACK = "4-1";
export const SERIAL = "5-1";
export const HID = "7-1";

/** With time to spare for an emulated guest on a busy machine. */
export const PATIENT = { timeout: 60_000, busyTimeout: 60_000, cancelTimeout: 60_000 };

export function open(host: Host, busId: string, options: AttachOptions = {}): Promise<Device> {
  return attach(host.address, busId, { ...PATIENT, ...options });
}
