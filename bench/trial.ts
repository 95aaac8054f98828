// One measurement, in a process of its own, so that none inherits another's heap or compiled code.
// Arguments: the name of a trial, the server's address, and the trial's options as JSON. Prints the result as JSON.
import { cpuUsage } from "node:process";
import { setTimeout as sleep } from "node:timers/promises";
import { Anchor, attach, type Device } from "../mod.ts";
import { median } from "./report.ts";
import { rate, type Shape, type StyleName, STYLES } from "./transfers.ts";

const WARM_UP_SECONDS = 0.3;
const IDLE_READ = { endpoint: 0x83, buffer: new Uint8Array(512) };
const SMALL_READS: Shape = { direction: "in", size: 512, depth: 64 };

export const TRIALS = {
  async rate(server: string, options: { style: StyleName; shape: Shape; seconds: number; busId?: string }) {
    await using device = await attach(server, options.busId ?? "1-1");
    await rate(device, options.style, options.shape, WARM_UP_SECONDS);
    return await rate(device, options.style, options.shape, options.seconds);
  },

  /** The share of a core that an idle port takes, and the milliseconds for an echo at random moments. */
  async idlePort(server: string, { seconds }: { seconds: number }) {
    await using device = await attach(server, "1-1");
    await using port = await (await import("../src/drivers/serial/mod.ts")).openSerial(device, { baudRate: 115200 });
    await sleep(1000 * WARM_UP_SECONDS);
    const before = cpuUsage();
    await sleep(1000 * seconds);
    const { user, system } = cpuUsage(before);
    const times: number[] = [];
    while (times.length < 100) {
      await sleep(20 + 20 * Math.random());
      const start = performance.now();
      await port.write("x").then(() => port.read());
      times.push(performance.now() - start);
    }
    return { share: (user + system) / 1e6 / seconds, median: median(times), longest: Math.max(...times) };
  },

  /** Milliseconds from opening a stream to the last of `bytes`. */
  async stream(server: string, { shape, bytes }: { shape: Shape; bytes: number }) {
    await using device = await attach(server, "1-1");
    let [left, end] = [bytes, 0];
    const start = performance.now();
    await STYLES.streams(device, shape, () => (end = performance.now(), (left -= shape.size) > 0));
    return (shape.direction === "in" ? end : performance.now()) - start;
  },

  /** Milliseconds for the first kill in the process. With `warm`, the mean of that many, after as many untimed. */
  async kill(server: string, { count, warm = 0 }: { count: number; warm?: number }) {
    await using device = await attach(server, "1-1");
    for (let i = 0; i < warm; i++) await timeKill(device, count);
    let total = 0;
    for (let i = 0; i < (warm || 1); i++) total += await timeKill(device, count);
    return total / (warm || 1);
  },

  /** Each device's URBs per second. */
  async devices(server: string, { count, shape, seconds }: { count: number; shape: Shape; seconds: number }) {
    const devices = await attachMany(server, count);
    const start = performance.now();
    const rates = await Promise.all(devices.map(async (device) => {
      let urbs = 0;
      await STYLES.done(device, shape, () => performance.now() - start < seconds * 1000 && ++urbs > 0);
      return urbs / seconds;
    }));
    await Promise.all(devices.map((device) => device.close()));
    return rates;
  },

  async bytesPerIdleUrb(server: string, { count }: { count: number }) {
    await using device = await attach(server, "1-1");
    const before = await memoryInUse();
    const anchor = await idleReads(device, count);
    const promises = Array.from(anchor, (urb) => urb.done);
    return (await memoryInUse() - before) / promises.length;
  },

  async bytesPerIdleDevice(server: string, { count }: { count: number }) {
    const before = await memoryInUse();
    const devices = await attachMany(server, count);
    const after = await memoryInUse();
    await Promise.all(devices.map((device) => device.close()));
    return (after - before) / count;
  },

  async memoryOverUrbs(server: string, { count }: { count: number }) {
    await using device = await attach(server, "1-1");
    return await memoryByTenths(() => {
      let left = count / 10;
      return STYLES.done(device, SMALL_READS, () => --left >= SMALL_READS.depth);
    });
  },

  async memoryOverCancels(server: string, { count }: { count: number }) {
    await using device = await attach(server, "1-1");
    return await memoryByTenths(async () => {
      for (let left = count / 10; left > 0; left -= 1000) await (await idleReads(device, 1000)).kill();
    });
  },

  async memoryWithStalledReader(server: string, { seconds }: { seconds: number }) {
    await using device = await attach(server, "1-1");
    const reader = device.readable(0x81).getReader();
    await reader.read();
    const samples = await memoryByTenths(() => sleep(seconds * 100));
    await reader.cancel();
    return samples;
  },
};

/** Resolves once the server has them all. */
async function idleReads(device: Device, count: number): Promise<Anchor> {
  const anchor = new Anchor();
  for (let i = 0; i < count; i++) anchor.submit(device, IDLE_READ);
  await device.read(0x81, 0);
  return anchor;
}

async function timeKill(device: Device, count: number): Promise<number> {
  const anchor = await idleReads(device, count);
  const urbs = [...anchor];
  const start = performance.now();
  await anchor.kill();
  const time = performance.now() - start;
  for (const urb of urbs) if ((await urb.done).status !== "killed") throw new Error("A URB was not killed.");
  return time;
}

function attachMany(server: string, count: number): Promise<Device[]> {
  return Promise.all(Array.from({ length: count }, () => attach(server, "1-1")));
}

async function memoryByTenths(tenth: () => Promise<unknown>): Promise<number[]> {
  const samples = [];
  for (let i = 0; i < 10; i++) samples.push(await tenth().then(memoryInUse));
  return samples;
}

/** The heap and the array buffers, after collecting. Needs --v8-flags=--expose-gc. */
async function memoryInUse(): Promise<number> {
  for (let pass = 0; pass < 3; pass++) {
    Reflect.get(globalThis, "gc")();
    await sleep(10);
  }
  const { heapUsed, external } = Deno.memoryUsage();
  return heapUsed + external;
}

if (import.meta.main) {
  const [name, server, options] = Deno.args;
  console.log(JSON.stringify(await TRIALS[name as keyof typeof TRIALS](server, JSON.parse(options))));
}
