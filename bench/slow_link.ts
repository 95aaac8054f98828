// What a link's delay costs.
import { attach } from "../mod.ts";
import { openSerial } from "../src/drivers/serial/mod.ts";
import { serialDevice, serve } from "../src/testing/mod.ts";
import { createUSB } from "../src/web/usb/mod.ts";
import { LINUX } from "../tests/servers/models.ts";
import { serveModel } from "../tests/servers/serve_model.ts";
import { cliArgs, succeed } from "../tests/support/processes.ts";
import { countRoundTrips } from "../tests/support/round_trips.ts";
import { delayProxy } from "./delay_proxy.ts";
import { figure, heading, inTurn, median, ratio, row } from "./report.ts";
import { trial, type Yardstick } from "./runners.ts";
import type { Shape } from "./transfers.ts";

const STREAM_BYTES = 16 << 20;
const DEFAULT_SIZE = 16 << 10;
/** Long enough that the time for anything but waiting hardly shows. */
const LONG_ROUND_TRIP = 100;
/** Size and depth, up to the 4 MiB that a stream takes by itself. */
const FIXED = [[DEFAULT_SIZE, 8], [DEFAULT_SIZE, 64], [DEFAULT_SIZE, 256], [64 << 10, 16], [256 << 10, 16]];

const COUNTED: Record<string, (address: string) => Promise<unknown>> = {
  "`attach` by bus id": async (address) => (await attach(address, "1-1")).close(),
  async "`attach`, `openSerial` and closing"(address) {
    await using device = await attach(address, "1-1");
    await (await openSerial(device, { baudRate: 115200 })).close();
  },
  async "WebUSB `requestDevice` and `open`"(address) {
    await using usb = createUSB(address);
    await (await usb.requestDevice({ filters: [{ vendorId: 0x1209 }] })).open();
  },
  "`usbip-client inspect`, by ids": (address) => succeed(Deno.execPath(), cliArgs(`inspect ${address} 1209:0003`)),
};

export async function roundTrips({ port }: Yardstick, rounds: number): Promise<void> {
  heading("Round trips", "Embedded server", "Model of Linux", "Model of a small server");
  const models = [LINUX, {}].map((model) => () => serveModel({ ...model, answersAtOnce: true }, serialDevice()));
  for (const [name, work] of Object.entries(COUNTED)) {
    const counts: number[] = [];
    for (const start of [() => serve([serialDevice()]), ...models]) {
      await using server = await start();
      await using link = countRoundTrips(server.address);
      await work(link.address);
      counts.push(link.count);
    }
    row(name, ...counts);
  }
  heading("Work", "Round trips");
  using link = await delayProxy(port, LONG_ROUND_TRIP / 2);
  for (const [direction, stream] of [["in", "readable"], ["out", "writable"]] as const) {
    const shape = { direction, size: DEFAULT_SIZE, depth: 0 };
    const [times] = await inTurn(rounds, [() => trial("stream", link.address, { shape, bytes: STREAM_BYTES })]);
    row(`16 MiB through \`${stream}\`, default options`, figure(median(times) / LONG_ROUND_TRIP));
  }
}

export async function foundDepth({ port }: Yardstick, rounds: number, seconds: number): Promise<void> {
  heading("Round trip", "Default, MB/s", "Best fixed depth", "Ratio", "Best fixed size and depth", "Ratio");
  for (const roundTrip of [1, 10, 50]) {
    // All in one direction, since a timer cannot wait for half a millisecond.
    using link = await delayProxy(port, 0, roundTrip);
    for (const direction of ["in", "out"] as const) {
      const shapes = [[DEFAULT_SIZE, 0], ...FIXED].map(([size, depth]): Shape => ({ direction, size, depth }));
      const speed = async (shape: Shape): Promise<number> =>
        await trial("rate", link.address, { style: "streams", shape, seconds }) * shape.size / 1e6;
      const speeds = await inTurn(rounds, shapes.map((shape) => () => speed(shape)));
      const [found, ...fixed] = shapes.map((shape, i) => ({ ...shape, samples: speeds[i] }));
      fixed.sort((a, b) => median(b.samples) - median(a.samples));
      const cells = [fixed.find(({ size }) => size === DEFAULT_SIZE)!, fixed[0]].flatMap(({ size, depth, samples }) => [
        `${figure(median(samples))} (${size >> 10} KiB × ${depth})`,
        ratio(found.samples, samples),
      ]);
      row(`${roundTrip} ms, ${direction.toUpperCase()}`, figure(median(found.samples)), ...cells);
    }
  }
}
