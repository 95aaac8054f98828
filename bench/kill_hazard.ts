// deno task bench:hazard [SECTION...]: whether cancelling crashes a Linux server, and how long it takes.
// LINUX_VERSION chooses the kernel. HAZARD_SCALE multiplies the number of stops.
import { setImmediate, setTimeout as sleep } from "node:timers/promises";
import { Anchor, attach, type AttachOptions, type Device } from "../mod.ts";
import { LOOPBACK, SERIAL } from "../tests/behaviour/host.ts";
import { Guest } from "../tests/linux/guest.ts";
import { listenToTalker, READ_TIMEOUT, WAITS } from "../tests/linux/random_talker.ts";
import { type Load, timed, WAYS } from "../tests/linux/stops.ts";
import { closeTrickle, emptyLoopback, killSlowFill, killTrickle, printing } from "../tests/linux/trickle.ts";
import { fence, queueReads } from "../tests/support/data.ts";
import { delayProxy } from "./delay_proxy.ts";
import { figure, heading, median, row } from "./report.ts";
import { chosenSections } from "./sections.ts";

const SCALE = Number(Deno.env.get("HAZARD_SCALE") ?? 1);
const ONE_WAY_DELAY = 50;
const AIM_SPREAD = 4;
/** Enough for an endpoint to count as idle. */
const IDLE_TIME = 250;
/** A crashed kernel answers nothing, and only these end the wait. */
const OPTIONS: AttachOptions = { cancelTimeout: 10_000, keepAlive: 2000, busyTimeout: 10_000 };
/** Stops for each way, by the number in flight. */
const STOPS = { near: [[1, 500], [8, 500], [64, 230], [1000, 10]], far: [[1, 6], [8, 6], [64, 6], [1000, 2]] };

/** Stops for each trickle, by the milliseconds between its packets. */
const TRICKLES = [[1, 40], [10, 40], [80, 20], [300, 10]];

const SECTIONS: Record<string, () => Promise<void>> = {
  reads: () => ways(["reads"], "near"),
  writes: () => ways(["writes"], "near"),
  delayed: () => ways(["reads", "writes"], "far"),

  async trickle() {
    await using guest = await boot("Stop", "Link", "Stops", "Median, ms", "Longest, ms");
    using distant = await delayProxy(guest.ports[0], ONE_WAY_DELAY);
    for (const [link, address, share] of [["Loopback", guest.address, 1], ["Delayed", distant.address, 0.3]] as const) {
      const measure = async (name: string, stops: number, stop: () => Promise<number>): Promise<void> =>
        report([name, link], await repeat(guest, stops * share, stop));
      await using serial = await attach(address, SERIAL, OPTIONS);
      for (const [pace, stops] of TRICKLES) {
        await using _lines = await printing(guest, pace);
        await measure(
          `\`kill\` of 512 reads, a packet each ${pace} ms`,
          stops,
          () => killTrickle(serial, within(pace)),
        );
        await measure(`Serial \`close\`, a packet each ${pace} ms`, stops, () => closeTrickle(serial, within(pace)));
      }
      await using loopback = await attach(address, LOOPBACK, OPTIONS);
      await measure("`kill` of 8 reads, one filled each 240 ms", 10, () => killSlowFill(loopback, within(240)));
      await measure("`kill` of 64 reads, idle for a second", 5, () => killIdle(loopback));
    }
  },

  /** The commonest loop of all, on a device that speaks at random. */
  timeouts: () => randomTalker("timeout", 100_000),

  /** The same loop with a kill in place of each timeout, which has to send an unlink. It may crash the kernel. */
  kills: () => randomTalker("kill", 5000),

  /** Proves that the other sections can crash a server. */
  async careless() {
    await using guest = await boot("With `quietTime: 0`", "Crashed at stop");
    await using stopper = await WAYS.kill(guest.address, { ...OPTIONS, quietTime: 0 });
    row(
      "`kill` of 8 reads",
      await stopsUntilCrash(guest, 20_000, () => stopper.stop({ direction: "reads", depth: 8 })),
    );
  },

  /** Aims as the next section does, with the care that a client takes by default. */
  async answer() {
    await using guest = await boot("Stop", "Stops", "Median, ms", "Longest, ms");
    await using device = await attach(guest.address, LOOPBACK, OPTIONS);
    const stop = async (): Promise<number> => (await killAsDataStarts(device, IDLE_TIME)).time;
    report(["`kill` of 8 idle reads, as a write starts their data"], await repeat(guest, 100, stop));
  },

  /**
   * The risk that is left: an endpoint that has been idle gets its unlinks at once, and data may start just then. So as
   * to aim that well, a write starts the data, and `quietTime: 0` keeps the client from taking the hint.
   */
  async aim() {
    await using guest = await boot("Aimed at the start of data", "Crashed at stop", "Stops that the data beat");
    await using device = await attach(guest.address, LOOPBACK, { ...OPTIONS, quietTime: 0 });
    let beaten = 0;
    const count = await stopsUntilCrash(
      guest,
      5000,
      async () => beaten += Number((await killAsDataStarts(device, 0)).isBeaten),
    );
    row(`\`kill\` of 8 reads, 0 to ${AIM_SPREAD} ms after 8 writes`, count, beaten);
  },
};

async function ways(directions: Load["direction"][], link: keyof typeof STOPS): Promise<void> {
  await using guest = await boot(`Of ${directions.join(" and ")}, in flight`, "Stops", "Median, ms", "Longest, ms");
  using distant = await delayProxy(guest.ports[0], ONE_WAY_DELAY);
  const times = STOPS[link].map((): number[] => []);
  for (const way of Object.values(WAYS)) {
    await using stopper = await way(link === "far" ? distant.address : guest.address, OPTIONS);
    for (const direction of directions) {
      for (const [i, [depth, stops]] of STOPS[link].entries()) {
        times[i].push(...await repeat(guest, stops, () => stopper.stop({ direction, depth })));
      }
    }
  }
  STOPS[link].forEach(([depth], i) => report([figure(depth)], times[i]));
}

async function randomTalker(way: keyof typeof WAITS, count: number): Promise<void> {
  await using guest = await boot(
    "Reads ended by",
    "Count",
    "Unlinks",
    "Messages",
    "Lost",
    "Overrun: median, ms",
    "Longest",
  );
  let waits = 0;
  const wait: typeof WAITS.kill = (device) => WAITS[way](device).finally(() => waits++);
  try {
    const { times, unlinks, said, lost } = await listenToTalker(guest, wait, count * SCALE, OPTIONS);
    const overruns = [median(times), times.reduce((a, b) => Math.max(a, b))].map((time) => figure(time - READ_TIMEOUT));
    row(way, times.length, unlinks, said, lost, ...overruns);
  } catch (error) {
    if (!guest.oopsed || way === "timeout") throw error;
    row(way, `The kernel crashed after ${waits}`, "", "", "", "", "");
  }
}

async function killIdle(device: Device): Promise<number> {
  const anchor = new Anchor();
  queueReads(anchor, device, 64);
  await sleep(1000);
  return await timed(() => anchor.kill());
}

async function killAsDataStarts(device: Device, idleTime: number): Promise<{ time: number; isBeaten: boolean }> {
  const anchor = new Anchor();
  const reads = queueReads(anchor, device, 8);
  await Promise.all([fence(device), sleep(idleTime)]);
  const writes = reads.map(() => device.submit({ endpoint: 0x02, data: new Uint8Array(8) }).done);
  await setImmediate();
  for (const until = performance.now() + within(AIM_SPREAD); performance.now() < until;);
  const time = await timed(() => anchor.kill());
  await Promise.all(writes);
  await emptyLoopback(device);
  return { time, isBeaten: (await reads[0].done).status === "ok" };
}

async function boot(...columns: string[]): Promise<Guest> {
  const guest = await Guest.boot();
  console.log(`\nLinux ${(await guest.shell("uname -r")).trim()}`);
  heading(...columns);
  return guest;
}

/** Throws if the guest crashes. */
async function repeat(guest: Guest, stops: number, stop: () => Promise<number>): Promise<number[]> {
  const times = [];
  try {
    while (times.length < stops * SCALE && !guest.oopsed) times.push(await stop());
  } catch (error) {
    if (!guest.oopsed) throw error;
  }
  if (guest.oopsed) throw new Error(`The kernel crashed after ${times.length} stops:\n${guest.console}`);
  return times;
}

async function stopsUntilCrash(guest: Guest, limit: number, stop: () => Promise<unknown>): Promise<string> {
  for (let count = 1; count <= limit; count++) {
    await stop().catch((error) => guest.oopsed || Promise.reject(error));
    if (guest.oopsed) return String(count);
  }
  return `none in ${limit}`;
}

function within(limit: number): number {
  return Math.random() * limit;
}

function report(labels: string[], times: number[]): void {
  row(...labels, times.length, figure(median(times)), figure(Math.max(...times)));
}

for (const section of chosenSections(SECTIONS)) await section();
