// deno task bench [SECTION...]: measures this client in turn with a bare C one. All sections run by default.
import { listDevices } from "../mod.ts";
import { sum } from "../src/support/bytes.ts";
import { Guest } from "../tests/linux/guest.ts";
import { cliArgs, succeed } from "../tests/support/processes.ts";
import { until } from "../tests/support/waiting.ts";
import { delayProxy } from "./delay_proxy.ts";
import { disk } from "./disk.ts";
import { flashing } from "./flashing.ts";
import { idlePort } from "./idle_port.ts";
import { images } from "./images.ts";
import { figure, heading, inTurn, median, ratio, row, summary } from "./report.ts";
import { startYardstick, trial, type Yardstick } from "./runners.ts";
import { runtimes } from "./runtimes.ts";
import { chosenSections } from "./sections.ts";
import { foundDepth, roundTrips } from "./slow_link.ts";
import { nameOf, type Shape, type StyleName } from "./transfers.ts";

const ROUNDS = Number(Deno.env.get("BENCH_ROUNDS") ?? 7);
const SECONDS = Number(Deno.env.get("BENCH_SECONDS") ?? 1);
const ONE_WAY_DELAY = 50;
const WARM_KILLS = 10;

const SHAPES: Shape[] = [
  { direction: "in", size: 64, depth: 1 },
  { direction: "in", size: 512, depth: 64 },
  { direction: "out", size: 512, depth: 64 },
  { direction: "in", size: 65536, depth: 16 },
  { direction: "out", size: 65536, depth: 16 },
];

const SECTIONS: Record<string, (yardstick: Yardstick) => Promise<void>> = {
  trips: (yardstick) => roundTrips(yardstick, ROUNDS),

  depth: (yardstick) => foundDepth(yardstick, ROUNDS, 2 * SECONDS),

  disk: () => disk(ROUNDS),
  images,
  flashing: () => flashing(ROUNDS),
  idle: () => idlePort(20 * SECONDS),

  async throughput(yardstick) {
    heading("Work", "C, URB/s", "Ours, URB/s", "Ratio");
    for (const shape of SHAPES) {
      const [c, ours] = await rates(yardstick, shape, ["done"]);
      row(nameOf(shape), summary(c), summary(ours), ratio(ours, c));
    }
  },

  async styles(yardstick) {
    const styles: StyleName[] = ["onComplete", "read, write", "streams"];
    heading("Ratio to C", ...styles);
    for (const shape of SHAPES) {
      const [c, ...ours] = await rates(yardstick, shape, styles);
      row(nameOf(shape), ...ours.map((samples) => ratio(samples, c)));
    }
  },

  runtimes: ({ address }) => runtimes(address, SHAPES, ROUNDS, SECONDS),

  async linux({ client }) {
    await using guest = await Guest.boot();
    const [shape, busId] = [{ direction: "in", size: 16384, depth: 16 } as const, "3-1"];
    const seconds = 3 * SECONDS;
    // The C client does not wait for the reset that follows each import.
    const free = () => until(async () => (await listDevices(guest.address)).some((d) => d.busId === busId), busId);
    const [c, ours] = await inTurn(ROUNDS, [
      () => free().then(() => client(["in", guest.ports[0], shape.size, shape.depth, seconds], busId)),
      () => trial("rate", guest.address, { style: "done", shape, seconds, busId }),
    ]);
    heading("Linux host", "C, URB/s", "Ours, URB/s", "Ratio");
    row(nameOf(shape), summary(c), summary(ours), ratio(ours, c));
  },

  async kill({ address, port, client }) {
    using distant = await delayProxy(port, ONE_WAY_DELAY);
    const [c, few, many, fewWarm, manyWarm, delayed] = await inTurn(ROUNDS, [
      () => client(["kill", port, 10_000]),
      () => trial("kill", address, { count: 10_000 }),
      () => trial("kill", address, { count: 100_000 }),
      () => trial("kill", address, { count: 10_000, warm: WARM_KILLS }),
      () => trial("kill", address, { count: 100_000, warm: WARM_KILLS }),
      () => trial("kill", distant.address, { count: 256 }),
    ]);
    heading("Kill", "Milliseconds", "Ratio");
    row("10,000 idle URBs, by C", summary(c), "");
    for (const [when, small, large] of [["a process's first", few, many], ["warmed up", fewWarm, manyWarm]] as const) {
      row(`10,000, ${when}`, summary(small), `${ratio(small, c)} × C`);
      row(`100,000, ${when}`, summary(large), `${ratio(large, small)} × the row above`);
    }
    row(
      `256, with ${ONE_WAY_DELAY} ms each way`,
      summary(delayed),
      `${ratio(delayed, [2 * ONE_WAY_DELAY])} round trips`,
    );
  },

  async memory({ address }) {
    const kib = (bytes: number): string => `${figure(bytes / 1024)} KiB`;
    const growth = (samples: number[]): string => `${kib(samples.at(-1)! - samples[0])} on ${kib(samples[0])}`;
    heading("Memory", "Result");
    row(
      "An idle URB, with its promise",
      `${figure(await trial("bytesPerIdleUrb", address, { count: 100_000 }))} bytes`,
    );
    row("An idle device", kib(await trial("bytesPerIdleDevice", address, { count: 256 })));
    row("Growth over 10 million URBs", growth(await trial("memoryOverUrbs", address, { count: 10e6 })));
    row("Growth over 1 million cancels", growth(await trial("memoryOverCancels", address, { count: 1e6 })));
    row(
      "Growth with a stalled reader",
      growth(await trial("memoryWithStalledReader", address, { seconds: 5 * SECONDS })),
    );
  },

  async devices({ address }) {
    heading("Work", "Total URB/s", "÷ one device", "Slowest ÷ median", "Fastest ÷ median");
    for (const shape of [SHAPES[1], SHAPES[3]]) {
      const run = (count: number, depth: number): Promise<number[]> =>
        trial("devices", address, { count, shape: { ...shape, depth }, seconds: 5 * SECONDS });
      const [one, many, deep] = [
        await run(1, shape.depth),
        await run(256, shape.depth),
        await run(1, 256 * shape.depth),
      ];
      const extremes = [Math.min(...many), Math.max(...many)].map((rate) => ratio([rate], many));
      row(`${nameOf(shape)}, one device`, figure(one[0]), "", "", "");
      row("The same on each of 256", figure(sum(many)), ratio([sum(many)], one), ...extremes);
      row("One device, with as many in flight as all those", figure(deep[0]), ratio(deep, one), "", "");
    }
  },

  async startup({ address }) {
    const timed = (args: string[]) => async (): Promise<number> => {
      const start = performance.now();
      await succeed(Deno.execPath(), args);
      return performance.now() - start;
    };
    const [bare, list] = await inTurn(3 * ROUNDS, [timed(["eval", "0"]), timed(cliArgs(`list ${address}`))]);
    heading("Start to exit", "Median, ms");
    row("`deno eval 0`", figure(median(bare)));
    row("`list`", figure(median(list)));
  },
};

function rates({ address, port, client }: Yardstick, shape: Shape, styles: StyleName[]): Promise<number[][]> {
  return inTurn(ROUNDS, [
    () => client([shape.direction, port, shape.size, shape.depth, SECONDS]),
    ...styles.map((style) => () => trial("rate", address, { style, shape, seconds: SECONDS })),
  ]);
}

const sections = chosenSections(SECTIONS);
await using yardstick = await startYardstick();
console.log(
  `Deno ${Deno.version.deno}, ${navigator.hardwareConcurrency} cores. Medians of ${ROUNDS}, ± half the range.`,
);
for (const section of sections) await section(yardstick);
