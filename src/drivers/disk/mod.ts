/**
 * USB disks and card readers over USB/IP, as blocks: bulk-only SCSI, at one round trip for each command. Start with
 * {@linkcode openDisk}.
 *
 * @module
 */
export type { DiskCallOptions } from "./calls.ts";
export type { Disk } from "./disk.ts";
export { DiskError } from "./disk_error.ts";
export type { DiskInfo } from "./logical_unit.ts";
export { type DiskOptions, listDisks, type ListDisksOptions, openDisk } from "./open_disk.ts";
export type { Sense } from "./sense.ts";
