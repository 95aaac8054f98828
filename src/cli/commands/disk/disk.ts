import type { Device } from "../../../device/device.ts";
import {
  type Disk,
  DiskError,
  type DiskInfo,
  type DiskOptions,
  listDisks,
  openDisk,
} from "../../../drivers/disk/mod.ts";
import { invalid } from "../../../support/checks.ts";
import { hasCode, UsbipError } from "../../../support/errors.ts";
import { DEFAULT_TRANSFER_SIZE } from "../../../support/limits.ts";
import { MAX_LUN } from "../../../usb/mass_storage.ts";
import { type Call, type Command, JSON_OPTION, QUIET_OPTION } from "../../command.ts";
import { DEVICE_OPTIONS, timeoutOf, withDevice } from "../../target/connect.ts";
import { openImage, readImage, writeImage } from "./disk_image.ts";
import { isSameFile } from "../../io/files.ts";
import { counted, sizeText } from "../../io/format.ts";
import { parseNumber, parseSize } from "../../values/values.ts";

export const disk: Command = {
  operands: ["SERVER", "DEVICE"],
  details: `With neither --read nor --write, shows each logical unit: a card reader has one for each slot.
--write names the disk and asks first. It then writes, flushes, and reads all of it back to verify.`,
  options: {
    read: { value: "FILE", help: "Copy the disk to this file, or with - to standard output" },
    write: { value: "FILE", help: "Copy this image to the disk, from its first block on" },
    yes: { help: "Overwrite the disk, or the file, without asking" },
    bytes: { value: "SIZE", short: "n", help: "With --read: copy only so much, such as 512 or 64M" },
    lun: { value: "N", help: "The logical unit (0)" },
    "command-size": { value: "SIZE", help: "Bytes in each command and round trip, up to 1M (120K; 1M at SuperSpeed)" },
    lockstep: { help: "Send a command's transfers one by one, for a disk that cannot take them together" },
    ...JSON_OPTION,
    ...QUIET_OPTION,
    ...DEVICE_OPTIONS,
  },
  examples: ["pi.local 1-1.3", "pi.local 1-1.3 --read backup.img", "pi.local 1-1.3 --lun 1 --write raspios.img"],

  async run(call) {
    const copies = call.has("read") || call.has("write");
    if (call.has("read") && call.has("write")) throw invalid("Give --read or --write, not both.");
    if (call.has("bytes") && !call.has("read")) throw invalid("--bytes goes with --read.");
    if (call.has("json") && copies) throw invalid("--json is for showing a disk, and not for copying.");
    if (copies && call.has("capture") && isSameFile(call.get("capture")!, call.get("read") ?? call.get("write")!)) {
      throw invalid("--capture names the same file as the image, and would destroy it. Choose another.");
    }
    const size = call.get("bytes", parseSize);
    const options: DiskOptions = {
      lun: call.get("lun", (name, text) => parseNumber(name, text, 0, MAX_LUN)),
      commandSize: call.get("command-size", (name, text) => parseSize(name, text, 512, DEFAULT_TRANSFER_SIZE)),
      lockstep: call.has("lockstep"),
      signal: call.signal,
      timeout: timeoutOf(call),
    };
    await using image = await call.get("write", openImage);

    await withDevice(call, async (device) => {
      if (!copies) return show(call, device, options);
      await using disk = await openDisk(device, options).catch((error) => suggestLun(error, device, options));
      await (image ? writeImage(call, { disk, name: nameOf(call, device, disk) }, image) : readImage(call, disk, size));
    });
  },
};

type Unit = DiskInfo & Partial<Pick<Disk, "blockSize" | "blockCount" | "readOnly">> & { error?: string };

async function show(call: Call, device: Device, options: DiskOptions): Promise<void> {
  const units: Unit[] = [];
  for (const info of await listDisks(device, options)) {
    if (info.lun === (options.lun ?? info.lun)) units.push(await measured(device, info, options));
  }
  if (units.length === 0) throw new UsbipError("not-found", `${device.info.busId} has no logical unit ${options.lun}.`);
  if (call.has("json")) return call.output.json(units);
  const rows = units.map(({ lun, vendor, product, revision, removable, blockSize, blockCount, readOnly, error }) => [
    String(lun),
    vendor,
    product,
    revision,
    blockSize && blockCount ? sizeText(blockSize * blockCount) : "",
    blockSize && blockCount ? `${counted(blockCount, "block")} of ${blockSize}` : "",
    error ?? `${removable ? "removable" : "fixed"}, ${readOnly ? "write-protected" : "writable"}`,
  ]);
  await call.output.table([["LUN", "VENDOR", "PRODUCT", "REVISION", "SIZE", "BLOCKS", "MEDIUM"], ...rows]);
}

/** A slot that is empty, or whose card is unreadable, is a fact to show. */
async function measured(device: Device, info: DiskInfo, options: DiskOptions): Promise<Unit> {
  try {
    await using disk = await openDisk(device, { ...options, lun: info.lun });
    return { ...info, blockSize: disk.blockSize, blockCount: disk.blockCount, readOnly: disk.readOnly };
  } catch (error) {
    if (!(error instanceof DiskError) || !(error.sense || error.code === "transfer")) throw error;
    return { ...info, error: error.sense?.text ?? error.message };
  }
}

/** The card is often in another slot. */
async function suggestLun(error: unknown, device: Device, options: DiskOptions): Promise<never> {
  if (!hasCode(error, "not-found") || (await listDisks(device, options)).length < 2) throw error;
  throw new UsbipError(error.code, `${error.message} Choose another --lun; without --read or --write, all are shown.`);
}

function nameOf(call: Call, { info }: Device, { vendor, product, lun, blockSize, blockCount }: Disk): string {
  const where = `${info.busId}${lun > 0 ? `, LUN ${lun},` : ""} on ${call.operands[0]}`;
  return `${`${vendor} ${product}`.trim() || "the disk"} (${sizeText(blockSize * blockCount)}, ${where})`;
}
