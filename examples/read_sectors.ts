// Copies sectors of a USB disk to standard output. It writes nothing to the disk.
// deno run --allow-net examples/read_sectors.ts SERVER BUSID FIRST COUNT > sectors.bin
import { attach } from "@usbip/client";
import { openDisk } from "@usbip/client/disk";
import process from "node:process";

const [server, busId, first, count] = process.argv.slice(2);
await using device = await attach(server, busId);
await using disk = await openDisk(device);
console.error(`${disk.blockCount} sectors of ${disk.blockSize} bytes`);

const sectorsPerCommand = disk.commandSize / disk.blockSize;
for (let at = Number(first), end = at + Number(count); at < end; at += sectorsPerCommand) {
  const sectors = Math.min(sectorsPerCommand, end - at);
  const data = await disk.read(at, sectors).catch((cause) => {
    throw new Error(`The disk could not read ${sectors} sectors from ${at} on.`, { cause });
  });
  await new Promise((written) => process.stdout.write(data, written));
}
