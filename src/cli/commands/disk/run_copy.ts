// Runs a copy on the disk that the command line names. With --wait, the copy outlives the loss of the link.
import type { Device } from "../../../device/device.ts";
import { type Disk, DiskError, type DiskOptions, listDisks, openDisk } from "../../../drivers/disk/mod.ts";
import { leavesSoon } from "../../../reconnect/leaving.ts";
import { hasCode, UsbipError } from "../../../support/errors.ts";
import { usbId } from "../../../support/text.ts";
import { pause } from "../../../support/timers.ts";
import { SenseKey } from "../../../usb/mass_storage.ts";
import type { Call } from "../../command.ts";
import { forCommandLine } from "../../io/error_wording.ts";
import { sizeText } from "../../io/format.ts";
import { note } from "../../io/output.ts";
import { awaiting, captureOf, timeoutOf, waits, withDevice } from "../../target/connect.ts";
import { JoinedCapture } from "../../target/joined_capture.ts";
import { capacityOf, type DiskCopy, notTheSame } from "./disk_copy.ts";

/** Milliseconds before an empty slot is asked again, or a lost device is attached again. */
const RETRY_DELAY = 250;
/** A command of this size is 64 blocks, which is all that some disks take. */
const SMALL_COMMAND = 32 << 10;

export async function runCopy(call: Call, copy: DiskCopy, options: DiskOptions): Promise<void> {
  const file = await captureOf(call);
  await using capture = file && new JoinedCapture(file);
  let identity: Record<string, unknown> | undefined;
  let isDone = false;

  async function use(device: Device): Promise<void> {
    const hasLeft = async (error: unknown): Promise<boolean> =>
      !call.signal.aborted && hasCode(error, "closed", "transfer", "timeout") &&
      !(error instanceof DiskError && error.sense) && await leavesSoon(device);
    try {
      const disk = await openWhenThere(call, device, options);
      const found = await identify(call, device, disk);
      if (identity) {
        const difference = Object.keys(found).find((key) => found[key] !== identity![key]);
        if (difference) throw notTheSame(`its ${difference}`);
        await copy.checkReturn!(disk);
        note("The disk is back, and the copy goes on.");
      } else await copy.prepare(disk, nameOf(call, device, disk));
      identity = found;
      await copy.run(disk, hasLeft).catch((error) => Promise.reject(withSizeAdvice(error, disk, options)));
      isDone = true;
    } catch (error) {
      if (!waits(call) || (identity && !copy.checkReturn) || !await hasLeft(error)) throw error;
      note(`${forCommandLine(await device.closed ?? error)} Waiting for the disk to come back.`);
      await pause(RETRY_DELAY, call.signal);
    }
  }

  try {
    while (!isDone) await withDevice(call, use, { capture: capture?.next(), isSilent: identity !== undefined });
  } finally {
    if (identity) await copy.end(!isDone);
  }
}

async function openWhenThere(call: Call, device: Device, options: DiskOptions): Promise<Disk> {
  if (!waits(call)) return await openDisk(device, options).catch((error) => suggestLun(error, device, options));
  return await awaiting(call, `a medium in ${device.info.busId}, LUN ${options.lun ?? 0}`, async (signal) => {
    for (;; await pause(RETRY_DELAY, signal)) {
      try {
        return await openDisk(device, { ...options, signal });
      } catch (error) {
        const sense = error instanceof DiskError ? error.sense : undefined;
        if (!sense || (!hasCode(error, "not-found") && sense.key !== SenseKey.notReady)) throw error;
      }
    }
  });
}

/** The card is often in another slot. */
async function suggestLun(error: unknown, device: Device, options: DiskOptions): Promise<never> {
  if (!hasCode(error, "not-found") || (await listDisks(device, options)).length < 2) throw error;
  throw new UsbipError(error.code, `${error.message} Choose another --lun; without --read or --write, all are shown.`);
}

/** All that tells this device and medium from others, by the words for it. Only a copy that may go on needs it. */
async function identify(call: Call, device: Device, disk: Disk): Promise<Record<string, unknown>> {
  if (!waits(call)) return {};
  const { serialNumberIndex } = device.descriptor;
  const strings = await device.getStrings([serialNumberIndex], { signal: call.signal, timeout: timeoutOf(call) });
  return {
    "ids": usbId(device.descriptor),
    "serial number": strings.get(serialNumberIndex),
    "name": [disk.vendor, disk.product, disk.revision].join(),
    "size": `${disk.blockCount} × ${disk.blockSize}`,
  };
}

/** The driver tries smaller commands by itself, but not after a hang, and not if the size was chosen. */
function withSizeAdvice(error: unknown, { commandSize }: Disk, options: DiskOptions): unknown {
  if (!(error instanceof DiskError) || commandSize <= SMALL_COMMAND || error.block === undefined) return error;
  const isUnexplained = error.code === "transfer" &&
    (error.sense ? error.sense.key === SenseKey.noSense : options.commandSize);
  const isRefused = error.sense?.key === SenseKey.illegalRequest && options.commandSize;
  if (error.code === "timeout" || isUnexplained || isRefused) error.message += " Some disks need --command-size 32K.";
  return error;
}

function nameOf(call: Call, { info }: Device, disk: Disk): string {
  const where = `${info.busId}${disk.lun > 0 ? `, LUN ${disk.lun},` : ""} on ${call.operands[0]}`;
  return `${`${disk.vendor} ${disk.product}`.trim() || "the disk"} (${sizeText(capacityOf(disk))}, ${where})`;
}
