// Imports one device by its bus id. An error's message is a reason, for the caller to put in context.
import { Connection, type ConnectionOptions } from "../connection/connection.ts";
import type { TransferObserver } from "../connection/transfer.ts";
import { Device } from "../device/device.ts";
import type { Advice } from "../support/advice.ts";
import { quoted } from "../support/checks.ts";
import { hasCode, UsbipError } from "../support/errors.ts";
import { listed } from "../support/text.ts";
import { abortable } from "../support/timers.ts";
import { type Server, serverName } from "../transport/server.ts";
import type { DeviceDescriptor } from "../usb/descriptors.ts";
import { deviceIdOf, type ExportedDevice, ImportStatus } from "../wire/operations.ts";
import { type ServerTraits, serverTraits } from "../wire/server_traits.ts";
import { enumerate } from "./enumerate.ts";
import { requestImport, requestList } from "./handshake.ts";
import { matchesIds, swapped } from "./selector.ts";

/** How long a timed-out read's transfer stays with a Linux server, in milliseconds. */
const DEFAULT_KEEP_TIME = 1000;

/** For an error that may come from forcing `pipelining` on a server that cannot bear it. */
export const STOP_PIPELINING: Advice = {
  key: "stop-pipelining",
  text: "The server may not bear pipelining: try it without the pipelining option",
};

/** How to set up a device that has been imported. */
export interface ImportOptions extends Pick<ConnectionOptions, "cancelTimeout" | "keepAlive" | "quietTime" | "log"> {
  /** Both are as for `attach`. */
  readonly keepReads: number | undefined;
  readonly pipelining: boolean | undefined;
  readonly signal: AbortSignal;
  readonly maxTransferSize: number;
  /** As for `attach`. The device may come with it selected, and otherwise comes with none. */
  readonly configuration: number | false | undefined;
  /** Whether to take the record's word on which configuration is active, and not select that one again. */
  readonly keepsConfiguration: boolean;
  readonly readsSerialNumber: boolean | undefined;
  observerFor(info: ExportedDevice): TransferObserver | undefined;
  /** What a device's `close` must wait for besides its connection. */
  released(device: Device): Promise<void> | undefined;
}

/** Only a device that `isWanted` is configured. */
export async function importDevice(
  server: Server,
  busId: string,
  options: ImportOptions,
  isWanted: (descriptor: DeviceDescriptor) => boolean,
): Promise<Device> {
  const { signal, cancelTimeout, keepAlive, maxTransferSize, configuration, readsSerialNumber } = options;
  const result = await requestImport(server, busId, signal).catch(async (error) => {
    throw hasCode(error, "closed") ? await explainHangUp(server, busId, error, signal) : error;
  });
  if (!result.transport) throw await explainRefusal(server, busId, result.status, signal);
  const { info: record, transport } = result;
  const traits = serverTraits(record);
  const quietTime = options.quietTime ?? (traits.crashesOnRacingUnlink ? undefined : 0);
  const keepReads = options.keepReads ?? (traits.crashesOnRacingUnlink && quietTime !== 0 ? DEFAULT_KEEP_TIME : 0);
  const connection = new Connection(transport, {
    name: `${busId} on ${serverName(server)}`,
    deviceId: deviceIdOf(record),
    observer: options.observerFor(record),
    cancelTimeout,
    keepAlive,
    quietTime,
    pipelining: options.pipelining ?? traits.pipelining,
    adviceIfLost: options.pipelining && traits.pipelining !== true ? STOP_PIPELINING : undefined,
    log: options.log,
  });

  const kept = options.keepsConfiguration ? record.configurationValue : undefined;
  const choose = (descriptor: DeviceDescriptor, values: (number | undefined)[]): number | undefined =>
    isWanted(descriptor) ? values.find((value) => value === (configuration ?? values[0]) && value !== kept) : undefined;

  let mayBeOverrun = false;
  const extras = { choose, readsSerialNumber, onOverlap: (isUnderWay: boolean) => mayBeOverrun = isUnderWay };
  try {
    const found = await abortable(enumerate(connection, record, extras), signal);
    connection.log(
      `the server is ${describeServer(traits, connection, options)} (its path is ${
        quoted(record.path)
      }). Pipelining is ` +
        `${connection.pipelining ? "on" : "off"}, cancels are ${quietTime === 0 ? "sent at once" : "careful"}, and ` +
        `keepReads is ${keepReads}. A round trip takes ${connection.roundTrip.toFixed(1)} ms`,
    );
    const closed = connection.closed.then(async (cause) => (await options.released(device), cause));
    const device: Device = new Device({
      ...found,
      selected: found.selected ?? found.configurations.find(({ value }) => value === kept)?.value,
      info: corrected(record, found.descriptor),
      connection,
      maxTransferSize,
      unlinksAtOnce: quietTime === 0,
      keepReads,
      closed,
    });
    return device;
  } catch (error) {
    connection.close();
    const cause = await connection.closed;
    if (!mayBeOverrun || options.pipelining || cause?.code !== "closed") throw cause ?? error;
    // A small server that passes for a known one may hang up on a command that comes behind another.
    connection.log("the server hung up on requests that came together, so the device is imported again without that");
    return await importDevice(server, busId, { ...options, pipelining: false }, isWanted)
      .catch(() => Promise.reject(cause));
  }
}

function describeServer(traits: ServerTraits, connection: Connection, options: ImportOptions): string {
  if (traits.pipelining !== "if-linux") return traits.name ?? "of no known kind";
  if (options.pipelining !== undefined) return `Linux's ${traits.name} or an imitation of it`;
  return `${connection.pipelining ? "" : "an imitation of "}Linux's ${traits.name}`;
}

/** Some servers put the ids in a record as they are in the descriptor: little-endian. */
function corrected(record: ExportedDevice, descriptor: DeviceDescriptor): ExportedDevice {
  if (matchesIds(descriptor, record) || !matchesIds(descriptor, swapped(record))) return record;
  const { vendorId, productId, deviceVersion } = descriptor;
  return { ...record, vendorId, productId, deviceVersion };
}

/** Some servers hang up on a bus id that they do not know, and send no refusal. */
async function explainHangUp(
  server: Server,
  busId: string,
  error: UsbipError,
  signal: AbortSignal,
): Promise<UsbipError> {
  const exported = await requestList(server, signal).catch(() => undefined);
  return exported?.every((entry) => entry.busId !== busId) ? notExported(busId, exported) : error;
}

function notExported(busId: string, exported: ExportedDevice[] | undefined, otherCause = ""): UsbipError {
  const others = exported ? ` (it has ${listed(exported.map((entry) => entry.busId))})` : "";
  const advice = adviceForMissing(busId, exported);
  return new UsbipError("not-found", `no such device is exported${others}${otherCause}. ${advice}`);
}

async function explainRefusal(server: Server, busId: string, status: number, signal: AbortSignal): Promise<UsbipError> {
  if (status === ImportStatus.busy) return new UsbipError("busy", "another client has it. Detach it there first.");
  if (status === ImportStatus.deviceError) {
    const advice = `Replug it, or run "usbip unbind -b ${busId}" and "usbip bind -b ${busId}" there.`;
    return new UsbipError("refused", `the server has it in an error state (status 3). ${advice}`);
  }
  if (status === ImportStatus.noDevice || status === ImportStatus.unavailable) {
    const exported = await requestList(server, signal).catch(() => undefined);
    const busIds = exported?.map((entry) => entry.busId);
    // The specification has status 1 for every failure, and so have some servers.
    if (status === ImportStatus.noDevice || busIds?.includes(busId) === false) {
      return notExported(busId, exported, status === ImportStatus.noDevice ? "" : ", or another client has it");
    }
  }
  const advice = "Check that the device is exported and free, and see the server's log.";
  return new UsbipError("refused", `the server refused the import (status ${status}). ${advice}`);
}

function adviceForMissing(busId: string, exported: ExportedDevice[] = []): string {
  // A bus and its ports, none of which is 0 or above 255.
  if (/^[1-9]\d{0,2}-[1-9]\d{0,2}(\.[1-9]\d{0,2})*$/.test(busId)) {
    return `Run "${bindCommand(exported)} -b ${busId}" there.`;
  }
  return /[\da-f]{4}.*[\da-f]{4}|^[\da-f]+:[\da-f]+$/i.test(busId)
    ? "A string is a bus id. To choose by ids, give { vendorId, productId }."
    : "Name the device by one of its server's bus ids.";
}

/** The command that exports a device on the server that has these. */
export function bindCommand([any]: ExportedDevice[]): string {
  return `${any ? serverTraits(any).tool : "usbip"} bind`;
}
