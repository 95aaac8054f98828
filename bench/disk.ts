// Reads and writes one virtual disk over a slow link, with this client's driver and with Linux's.
import assert from "node:assert/strict";
import { attach } from "../mod.ts";
import { type DiskOptions, openDisk } from "../src/drivers/disk/mod.ts";
import { diskDevice, serve, VirtualMedium } from "../src/testing/mod.ts";
import { LinuxClient } from "../tests/linux/linux_client.ts";
import { fence, noise } from "../tests/support/data.ts";
import { delayProxy } from "./delay_proxy.ts";
import { figure, heading, inTurn, row, summary } from "./report.ts";

const MEBIBYTES = 8;
const BLOCKS = (MEBIBYTES << 20) / 512;
const ONE_WAY_DELAY = 25;
const PINGS = 40;
/** Each takes Linux half a minute. */
const MAX_ROUNDS = 3;

type Copy = () => Promise<unknown>;

/** Times are in round trips. Each client copies the disk's first half to its second, which is then checked. */
export async function disk(rounds: number): Promise<void> {
  const [medium, image] = [new VirtualMedium({ blockCount: 2 * BLOCKS }), noise(MEBIBYTES << 20)];
  medium.write(0, image);
  await using server = serve([diskDevice({ slots: [medium] })]);
  using link = await delayProxy(server.port, ONE_WAY_DELAY);
  const roundTrip = await roundTripTo(link.address);

  async function measure(name: string, read: Copy, write: Copy): Promise<void> {
    const [reads, writes] = await inTurn(Math.min(rounds, MAX_ROUNDS), [
      () => timed(read),
      async () => {
        medium.write(BLOCKS, new Uint8Array(image.length));
        const time = await timed(write);
        assert.deepEqual(medium.read(BLOCKS, BLOCKS), image);
        return time;
      },
    ]);
    row(name, ...[reads, writes].map((times) => summary(times.map((time) => time / roundTrip))));
  }

  async function ours(name: string, options: DiskOptions): Promise<void> {
    await using device = await attach(link.address, "1-1");
    await using disk = await openDisk(device, options);
    let data: Uint8Array;
    await measure(
      name,
      async () => data = await disk.read(0, BLOCKS),
      () => disk.write(BLOCKS, data).then(() => disk.flush()),
    );
  }

  heading(`${MEBIBYTES} MiB of a disk, in round trips of ${figure(roundTrip)} ms`, "Read", "Write and flush");
  await ours("`openDisk`", {});
  await ours("`openDisk`, `commandSize` 1 MiB", { commandSize: 1 << 20 });
  await using linux = await LinuxClient.boot(Number(link.address.split(":")[1]));
  await linux.attachDisk("1-1");
  // Direct I/O, so that Linux neither reads from its cache nor sends smaller commands than it can.
  const dd = (operands: string): Copy => () => linux.shell(`dd bs=${MEBIBYTES}M count=1 ${operands}`);
  await measure(
    "Linux's client, under QEMU",
    dd("if=/dev/sda of=/tmp/image iflag=direct"),
    dd("if=/tmp/image of=/dev/sda seek=1 oflag=direct conv=fsync"),
  );
}

/** The proxy's timers run late, so the link is measured: a request for 18 bytes, many times over. */
async function roundTripTo(address: string): Promise<number> {
  await using device = await attach(address, "1-1");
  return await timed(async () => {
    for (let i = 0; i < PINGS; i++) await fence(device);
  }) / PINGS;
}

async function timed(copy: Copy): Promise<number> {
  const start = performance.now();
  await copy();
  return performance.now() - start;
}

if (import.meta.main) await disk(Number(Deno.env.get("BENCH_ROUNDS") ?? MAX_ROUNDS));
