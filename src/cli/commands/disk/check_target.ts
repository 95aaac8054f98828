import type { Disk } from "../../../drivers/disk/mod.ts";
import { invalid } from "../../../support/checks.ts";
import { UsbipError } from "../../../support/errors.ts";
import type { Image } from "../../images/image.ts";
import { counted } from "../../io/format.ts";
import { capacityOf } from "./disk_copy.ts";

const GIB = 2 ** 30;

/** Throws if the disk, which `name` describes, can be seen beforehand not to take the image. */
export async function checkTarget(disk: Disk, name: string, image: Image): Promise<void> {
  const size = await image.sizeIfAbove(capacityOf(disk)) ?? 0;
  if (size > capacityOf(disk)) throw doesNotFit(disk, name, image, counted(size, "byte"));
  if (disk.readOnly) throw new UsbipError("refused", `${name} is write-protected.`);
}

export function doesNotFit(disk: Disk, name: string, image: Image, size: string): Error {
  return invalid(`${image.name} does not fit: it has ${size}, and ${name} has ${counted(capacityOf(disk), "byte")}.`);
}

/** The signs that the disk is someone's drive, and not the card that was meant. */
export function warningsFor(disk: Disk, { size }: Image): string[] {
  const capacity = capacityOf(disk);
  // An image of 2 GiB on a card of 128 GB is ordinary.
  const isFarLarger = capacity > Math.max(4 * (size ?? 0), 256 * GIB) ||
    capacity > Math.max(100 * (size ?? Infinity), 4 * GIB);
  return [
    ...disk.removable ? [] : ["This disk is not removable, so it may be a drive with data on it, and not a card."],
    ...isFarLarger ? ["This disk is far larger than the image. Check that it is the right one."] : [],
  ];
}
