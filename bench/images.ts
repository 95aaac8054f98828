// Writes an xz image, and the same image unpacked, to a virtual disk that keeps nothing.
import { diskDevice, serve, VirtualMedium } from "../src/testing/mod.ts";
import { cliArgs, scratchFolder, start, succeed } from "../tests/support/processes.ts";
import { delayProxy } from "./delay_proxy.ts";
import { figure, heading, row } from "./report.ts";

const GIB = 2 ** 30;
const ROUND_TRIP = 5;
/** The image repeats a part of this size: Deno's own executable, and then zeros. */
const PART_SIZE = 128 << 20;
const MEMORY_POLL_INTERVAL = 200;

class Sink extends VirtualMedium {
  override write(): void {}
}

export async function images(): Promise<void> {
  using folder = scratchFolder();
  const repeat = (file: string, gibibytes: number): string => `${file} `.repeat(gibibytes * GIB / PART_SIZE);
  const script = `head -c ${PART_SIZE * 3 / 4} "$0" >part && truncate -s ${PART_SIZE} part && xz -6 -T0 -k part &&
    cat ${repeat("part", 1)} >1.img && cat ${repeat("part.xz", 1)} >1.xz && cat ${repeat("part.xz", 10)} >10.xz`;
  await succeed("sh", ["-c", script, Deno.execPath()], { cwd: folder.path });
  await using server = serve([diskDevice({ slots: [new Sink({ blockCount: 16 * GIB / 512 })] })]);
  using link = await delayProxy(server.port, 0, ROUND_TRIP);

  heading("Image", "Link", "MB/s", "Peak memory, MB");
  const runs = [
    ["1 GiB", "1.img", 1, true],
    ["1 GiB, xz", "1.xz", 1, true],
    ["1 GiB, xz", "1.xz", 1, false],
    ["10 GiB, xz", "10.xz", 10, false],
  ] as const;
  for (const [name, file, gibibytes, isDelayed] of runs) {
    const { seconds, memory } = await write(isDelayed ? link.address : server.address, `${folder.path}/${file}`);
    row(
      name,
      isDelayed ? `${ROUND_TRIP} ms` : "Loopback",
      figure(gibibytes * GIB / 1e6 / seconds),
      figure(memory / 1e6),
    );
  }
}

async function write(address: string, path: string): Promise<{ seconds: number; memory: number }> {
  const startedAt = performance.now();
  const child = start(Deno.execPath(), cliArgs(`disk ${address} 1-1 --write ${path} --yes --no-verify`, ["-NR"]));
  let memory = 0;
  const timer = setInterval(async () => {
    const status = await Deno.readTextFile(`/proc/${child.pid}/status`).catch(() => "");
    memory = Math.max(memory, 1024 * Number(/VmHWM:\s*(\d+)/.exec(status)?.[1] ?? 0));
  }, MEMORY_POLL_INTERVAL);
  const [{ success, stderr }] = await Promise.all([child.output(), child.stdin.close()]);
  clearInterval(timer);
  if (!success) throw new Error(new TextDecoder().decode(stderr));
  return { seconds: (performance.now() - startedAt) / 1000, memory };
}
