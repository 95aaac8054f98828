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
import { UsbipError } from "../../../support/errors.ts";
import { DEFAULT_TRANSFER_SIZE } from "../../../support/limits.ts";
import { MAX_LUN } from "../../../usb/mass_storage.ts";
import { type Call, type Command, JSON_OPTION, QUIET_OPTION } from "../../command.ts";
import { openImage } from "../../images/image.ts";
import { DEVICE_OPTIONS, timeoutOf, withDevice } from "../../target/connect.ts";
import { isSameFile } from "../../io/files.ts";
import { counted, sizeText } from "../../io/format.ts";
import { parseNumber, parseSize } from "../../values/values.ts";
import { ImageRead } from "./read_image.ts";
import { runCopy } from "./run_copy.ts";
import { ImageWrite } from "./write_image.ts";
import { isUf2, Uf2Write } from "./write_uf2.ts";

export const disk: Command = {
  operands: ["SERVER", "DEVICE"],
  details: `With neither --read nor --write, shows each logical unit: a card reader has one for each slot.
--write names the disk and asks first. It then writes, flushes, and reads all of it back to verify.
With --wait, it also waits for a card, and a copy goes on after the link has dropped.`,
  options: {
    read: { value: "FILE", help: "Copy the disk to this file, packed if it ends in .gz or .zst; - is standard output" },
    write: {
      value: "FILE",
      help: "Copy this image to the disk: raw, gzip, xz, zstd, zip or .uf2; - is standard input",
    },
    "no-verify": { help: "With --write: do not read the image back" },
    yes: { help: "Overwrite the disk, or the file, without asking" },
    bytes: { value: "SIZE", short: "n", help: "With --read: copy only so much, such as 512 or 64M" },
    lun: { value: "N", help: "The logical unit (0)" },
    "command-size": { value: "SIZE", help: "Bytes in each command and round trip, up to 1M (120K; 1M at SuperSpeed)" },
    lockstep: { help: "Send a command's transfers one by one, for a disk that cannot take them together" },
    ...JSON_OPTION,
    ...QUIET_OPTION,
    ...DEVICE_OPTIONS,
  },
  examples: [
    "pi.local 1-1.3",
    "pi.local 1-1.3 --read backup.img",
    "pi.local 1-1.3 --lun 1 --write raspios.img.xz --wait",
  ],

  async run(call) {
    const copies = call.has("read") || call.has("write");
    if (call.has("read") && call.has("write")) throw invalid("Give --read or --write, not both.");
    if (call.has("bytes") && !call.has("read")) throw invalid("--bytes goes with --read.");
    if (call.has("no-verify") && !call.has("write")) throw invalid("--no-verify goes with --write.");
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
    if (call.has("write")) await writeFrom(call, call.get("write")!, options);
    else if (call.has("read")) await runCopy(call, new ImageRead(call, size), options);
    else await withDevice(call, (device) => show(call, device, options));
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

async function writeFrom(call: Call, path: string, options: DiskOptions): Promise<void> {
  if (path === "-" && !call.has("yes")) throw invalid("With --write -, there is no way to ask first. Add --yes.");
  await using image = await openImage("--write", path, call.signal);
  await runCopy(call, isUf2(image.start) ? new Uf2Write(call, image) : new ImageWrite(call, image), options);
}
