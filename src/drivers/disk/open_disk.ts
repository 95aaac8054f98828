import { type AlternateDescriptor, type Device, UsbipError } from "../../../mod.ts";
import { checkInteger, checkOptions } from "../../support/checks.ts";
import { hasCode } from "../../support/errors.ts";
import { pause } from "../../support/timers.ts";
import { isSuperSpeed } from "../../usb/descriptors.ts";
import { MAX_LUN } from "../../usb/mass_storage.ts";
import { BulkOnly, type CommandLimits } from "./bulk_only.ts";
import { type DiskCallOptions, DiskCalls } from "./calls.ts";
import { type Disk, OpenDisk } from "./disk.ts";
import { failure } from "./disk_error.ts";
import { findInterface } from "./find_interface.ts";
import { type DiskInfo, LogicalUnit, type Medium } from "./logical_unit.ts";

/** What Linux sends at most, and so what disks are known to take. */
const COMMAND_SIZE = { usual: 120 << 10, superSpeed: 1 << 20 };

/** In milliseconds. */
const WAKING_TIME = 1500;
const WAKING_INTERVAL = 100;

/** Options of {@linkcode listDisks}. */
export interface ListDisksOptions extends DiskCallOptions {
  /** The bInterfaceNumber. By default, the first bulk-only interface. */
  interface?: number;
  /**
   * Sends a command's three transfers one after another, as Linux does, for a device that cannot take them together.
   * That costs three round trips in place of one, on all of its logical units.
   */
  lockstep?: boolean;
}

/** Options of {@linkcode openDisk}. */
export interface DiskOptions extends ListDisksOptions {
  /** The logical unit: 0 by default. */
  lun?: number;
  /**
   * The most bytes in one command, and so in one round trip: 120 KiB by default, or 1 MiB at SuperSpeed. Some disks
   * fail with more. It is cut to the device's `maxTransferSize`, and to whole blocks.
   */
  commandSize?: number;
}

const shared = new WeakMap<AlternateDescriptor, { transport: BulkOnly; openLuns: Set<number> }>();

/**
 * Opens a disk of an attached device: waits for it to be ready, and measures its medium. Rejects as `"not-found"` if
 * there is none. Several logical units of a device may be open at once.
 *
 * @throws {DiskError} `"not-found"` for no medium or no such unit; `"timeout"`; `"closed"`; `"transfer"`.
 * @throws {UsbipError} `"invalid"` if the device is no disk; `"busy"` if that unit is open already.
 *
 * @example
 * ```ts
 * import { attach } from "@usbip/client";
 * import { openDisk } from "@usbip/client/disk";
 * import { diskDevice, serve } from "@usbip/client/testing";
 * import assert from "node:assert/strict";
 *
 * await using server = serve([diskDevice()]);
 * await server.ready;
 * await using device = await attach(server.address, "1-1");
 * await using disk = await openDisk(device);
 *
 * const block = new Uint8Array(disk.blockSize).fill(7);
 * await disk.write(100, block);
 * await disk.flush();
 * assert.deepEqual(await disk.read(100, 1), block);
 * ```
 */
export async function openDisk(device: Device, options: DiskOptions = {}): Promise<Disk> {
  const { transport, openLuns } = sharedBy(device, checkOptions(options));
  const { lun = 0, commandSize = COMMAND_SIZE[isSuperSpeed(device.info.speed) ? "superSpeed" : "usual"] } = options;
  checkInteger("lun", lun, 0, MAX_LUN);
  checkInteger("commandSize", commandSize, 512, Number.MAX_SAFE_INTEGER);
  const name = `disk ${device.info.busId}${lun > 0 ? ` (LUN ${lun})` : ""}`;
  if (openLuns.has(lun)) throw new UsbipError("busy", `The ${name} is open already.`);
  openLuns.add(lun);
  const release = (): void => void openLuns.delete(lun);
  const [calls, unit] = [new DiskCalls(transport), new LogicalUnit(transport, lun)];
  try {
    return await calls.run(options, async (limits) => {
      const lunCount = await transport.start(limits.signal);
      if (lun >= lunCount) throw new UsbipError("not-found", `its last logical unit is ${lunCount - 1}.`);
      const [info, medium] = [await unit.identify(limits), await measureOnceAwake(unit, transport, limits)];
      const size = Math.min(commandSize, device.maxTransferSize);
      return new OpenDisk({
        name,
        info,
        medium,
        unit,
        calls,
        commandSize: size,
        isSizeGiven: options.commandSize !== undefined,
        log: (message) => device.log(message),
        release,
      });
    });
  } catch (error) {
    release();
    throw failure(`Opening ${name}`, error);
  }
}

/**
 * Asks each logical unit of a device what it is, whether or not it holds a medium.
 *
 * @throws {UsbipError} `"invalid"` if the device is no disk, and otherwise a `DiskError`.
 */
export async function listDisks(device: Device, options: ListDisksOptions = {}): Promise<DiskInfo[]> {
  const { transport } = sharedBy(device, checkOptions(options));
  try {
    return await new DiskCalls(transport).run(options, async (limits) => {
      const disks: DiskInfo[] = [];
      const lunCount = await transport.start(limits.signal);
      for (let lun = 0; lun < lunCount; lun++) {
        // Some devices count units that they do not have.
        const info = await new LogicalUnit(transport, lun).identify(limits).catch((error) => {
          if (lun === 0 || !hasCode(error, "transfer", "not-found")) throw error;
        });
        if (info) disks.push(info);
      }
      return disks;
    });
  } catch (error) {
    throw failure(`Listing the disks of ${device.info.busId}`, error);
  }
}

/** A reader that has just been attached, and so reset, may say for a moment that its slot is empty. */
async function measureOnceAwake(unit: LogicalUnit, transport: BulkOnly, limits: CommandLimits): Promise<Medium> {
  const awakeAt = Math.min(transport.startedAt + WAKING_TIME, (performance.now() + limits.deadline) / 2);
  for (;; await pause(WAKING_INTERVAL, limits.signal)) {
    try {
      return await unit.measure(limits);
    } catch (error) {
      if (!hasCode(error, "not-found") || performance.now() + WAKING_INTERVAL > awakeAt) throw error;
    }
  }
}

function sharedBy(device: Device, options: ListDisksOptions): { transport: BulkOnly; openLuns: Set<number> } {
  const found = findInterface(device, options.interface);
  const state = shared.get(found.setting) ?? { transport: new BulkOnly(device, found), openLuns: new Set() };
  shared.set(found.setting, state);
  if (options.lockstep) state.transport.lockstep = true;
  return state;
}
