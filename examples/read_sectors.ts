// Copies sectors of a USB disk to standard output, through bulk-only transport and SCSI. It writes nothing to the disk.
// deno run --allow-net examples/read_sectors.ts SERVER BUSID FIRST COUNT > sectors.bin
import { attach, type Device, TransferError } from "@usbip/client";

const SECTORS_PER_READ = 128;
const READ_CAPACITY = Uint8Array.of(0x25, 0, 0, 0, 0, 0, 0, 0, 0, 0);
const LIMIT = { timeout: 30_000 };

/** Runs a SCSI command that reads `length` bytes. Gives `undefined` if the disk reports a failure. */
async function command(disk: Device, block: Uint8Array, length: number): Promise<DataView | undefined> {
  const [input, output] = ["in", "out"].map((side) => disk.endpoints.find((e) => e.direction === side)!.address);
  const wrapper = new Uint8Array(31);
  wrapper.set(new TextEncoder().encode("USBC"));
  new DataView(wrapper.buffer).setUint32(8, length, true);
  wrapper.set([0x80, 0, block.length, ...block], 12);
  await disk.write(output, wrapper, LIMIT);

  // A disk with less to give stalls, in place of the data or just after it.
  async function read(size: number): Promise<Uint8Array | undefined> {
    try {
      return await disk.read(input, size, LIMIT);
    } catch (error) {
      if (!(error instanceof TransferError) || error.completion.status !== "stall") throw error;
      await disk.clearHalt(input);
    }
  }
  const data = await read(length);
  const status = await read(13) ?? await read(13);
  return status?.[12] === 0 && data?.length === length ? new DataView(data.buffer) : undefined;
}

const [server, busId, first, count] = Deno.args;
await using disk = await attach(server, busId);

// A disk fails its first command after a reset, to say that it was reset.
const capacity = await command(disk, READ_CAPACITY, 8) ?? await command(disk, READ_CAPACITY, 8);
if (!capacity) throw new Error("The disk does not tell its capacity. Is a medium in it?");
const sectorSize = capacity.getUint32(4);
console.error(`${capacity.getUint32(0) + 1} sectors of ${sectorSize} bytes`);

const output = Deno.stdout.writable.getWriter();
for (let at = Number(first), end = at + Number(count); at < end; at += SECTORS_PER_READ) {
  const sectors = Math.min(SECTORS_PER_READ, end - at);
  const read10 = Uint8Array.of(0x28, 0, at >>> 24, at >> 16, at >> 8, at, 0, 0, sectors, 0);
  const data = await command(disk, read10, sectors * sectorSize);
  if (!data) throw new Error(`The disk could not read ${sectors} sectors from ${at} on.`);
  await output.write(new Uint8Array(data.buffer));
}
