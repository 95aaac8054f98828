import type { Device } from "../../../device/device.ts";
import { invalid } from "../../../support/checks.ts";
import { DEFAULT_TIMEOUT } from "../../../support/limits.ts";
import { endpointName } from "../../../support/text.ts";
import { pause } from "../../../support/timers.ts";
import type { EndpointDescriptor } from "../../../usb/descriptors.ts";
import { type Command, JSON_OPTION } from "../../command.ts";
import { DEVICE_OPTIONS, timeoutOf, withDevice, within } from "../../target/connect.ts";
import { activate, parseDepth, SIZE_OPTION, sizeOf } from "../../target/endpoint.ts";
import { sizeText } from "../../io/format.ts";
import { Histogram } from "./histogram.ts";
import { waitNotice } from "../../io/notice.ts";
import { parseDuration, parseEndpoint } from "../../values/values.ts";

const DEFAULT_DEPTHS = [1, 2, 4, 8, 16, 32, 64];
const DEFAULT_TIME = 1000;
const MAX_TIME = 3_600_000;
const COLUMNS = ["DEPTH", "RATE", "URB/S", "P50 MS", "P90 MS", "P99 MS", "MAX MS"];

export const bench: Command = {
  operands: ["SERVER", "DEVICE", "ENDPOINT"],
  details: `Choose the smallest depth that reaches the full rate: more only adds latency.
An IN endpoint must keep sending. An OUT endpoint is sent test data: byte i of each packet is i % 63.`,
  options: {
    depth: { value: "N,N...", help: `Transfers in flight (${DEFAULT_DEPTHS})` },
    ...SIZE_OPTION,
    time: { value: "TIME", help: "How long to run at each depth (1s)" },
    ...JSON_OPTION,
    ...DEVICE_OPTIONS,
  },
  examples: ["localhost 1-1 0x81", "pi.local 1209:0001 02 --size 64K --depth 4,16 --json"],

  run(call) {
    const address = parseEndpoint(call.operands[2]);
    const depths = call.get("depth", (name, text) => text.trim().split(/[\s,]+/).map((n) => parseDepth(name, n)));
    const time = call.get("time", parseDuration) ?? DEFAULT_TIME;
    if (time > MAX_TIME) throw invalid("--time is an hour at most.");
    const [sizeFor, timeout] = [sizeOf(call), timeoutOf(call) ?? DEFAULT_TIMEOUT];
    const line = (cells: (string | number)[]): Promise<void> =>
      call.output.line(cells.map((cell, i) => String(cell).padStart([5, 13][i] ?? 9)).join(" "));

    return withDevice(call, async (device) => {
      const endpoint = await activate(device, address);
      const missing = `The transfers on ${endpointName(address)}, which must keep flowing, did not finish`;
      const results: Result[] = [];
      for (const depth of depths ?? DEFAULT_DEPTHS) {
        const measuring = measure(device, endpoint, { depth, time, size: sizeFor(endpoint) });
        await Promise.race([measuring, pause(time, call.signal)]);
        using notice = waitNotice(`the transfers on ${endpointName(address)} to finish`);
        const result = await within(call, measuring, timeout, missing);
        notice[Symbol.dispose]();
        results.push(result);
        if (call.has("json")) continue;
        if (results.length === 1) await line(COLUMNS);
        const latencies = Object.values(result.latency).map((latency) => latency.toFixed(3));
        await line([depth, `${sizeText(result.bytesPerSecond)}/s`, result.transfersPerSecond, ...latencies]);
      }
      if (call.has("json")) await call.output.json(results);
    });
  },
};

interface Result {
  depth: number;
  size: number;
  bytesPerSecond: number;
  transfersPerSecond: number;
  /** In milliseconds. */
  latency: { p50: number; p90: number; p99: number; max: number };
}

/** It ends by letting every transfer finish, so that each is counted. */
async function measure(
  device: Device,
  { address, direction, maxPacketSize }: EndpointDescriptor,
  { depth, size, time }: { depth: number; size: number; time: number },
): Promise<Result> {
  const data = Uint8Array.from({ length: size }, (_, i) => i % maxPacketSize % 63);
  const times = new Histogram();
  const start = performance.now();
  let bytes = 0;
  await Promise.all(Array.from({ length: depth }, async () => {
    do {
      const submitted = performance.now();
      const moved = direction === "in" ? (await device.read(address, size)).length : await device.write(address, data);
      times.add(performance.now() - submitted);
      bytes += moved;
    } while (performance.now() - start < time);
  }));
  const perSecond = (count: number): number => Math.round(count * 1000 / (performance.now() - start));
  const [p50, p90, p99, max] = [50, 90, 99, 100].map((percent) => Number(times.percentile(percent).toPrecision(3)));
  const rates = { bytesPerSecond: perSecond(bytes), transfersPerSecond: perSecond(times.count) };
  return { depth, size, ...rates, latency: { p50, p90, p99, max } };
}
