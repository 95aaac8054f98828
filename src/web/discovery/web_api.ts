// What passes between discovery and an API. An entry is what the API gives its user: a USBDevice for a device, a
// SerialPort for each of its ports, or a HIDDevice for each of its HID interfaces.
import type { Device } from "../../../mod.ts";
import type { ConnectionEventType } from "./connection_events.ts";
import type { Filters } from "./filters.ts";
import type { Profile } from "./profile.ts";

/** What discovery asks of an API. */
export interface WebApi<Entry> {
  /** Entries outside it do not exist for the user. */
  readonly scope: Filters<Entry>;
  /** Whether a request gives all of a device's entries, with the matches in front, in place of the first match. */
  readonly givesWholeDevice?: boolean;
  /** The entries of a device, which is imported for as long as this takes. */
  describe(profile: Profile, access: DeviceAccess): Entry[] | Promise<Entry[]>;
  /** The entries to announce for a device that left before it was inspected. None by default. */
  describeUnseen?(profile: Profile, access: DeviceAccess): Entry[];
  announce(target: EventTarget, type: ConnectionEventType, entry: Entry): void;
}

/** An entry's way to its device. */
export interface DeviceAccess {
  /** False for good once the device has left, or its connection is lost. */
  readonly connected: boolean;
  /** The entries that are left out of lists and events, until a request gives them again. */
  readonly forgotten: Set<unknown>;
  /** Imports the device unless another entry has, and selects `configuration` unless it is active. */
  hold(configuration: number | undefined): Promise<Hold>;
  /** Says whether an entry has a `disconnect` listener of its own, for which the server must be polled. */
  watch(entry: unknown, isListening: boolean): void;
}

/** A share in an import. */
export interface Hold {
  readonly device: Device;
  /** Call it once. The last to let go closes the device. */
  release(): Promise<void>;
}
