// A stream's depth, on a link and a device that run by a clock of the test's own.
import assert from "node:assert/strict";
import { setImmediate } from "node:timers/promises";
import { attach, type UrbRequest } from "../../mod.ts";
import { TrackedUrb } from "../../src/anchor/tracked_urb.ts";
import { readableStream } from "../../src/device/readable_stream.ts";
import { StreamDepth } from "../../src/device/stream_depth.ts";
import { writableStream } from "../../src/device/writable_stream.ts";
import { Peer } from "../support/scripted_server.ts";
import { VirtualClock } from "../support/virtual_clock.ts";

const SIZE = 16 << 10;
const FULL = new Uint8Array(SIZE);

interface Conditions {
  roundTrip?: number;
  /** Milliseconds that the device takes for a transfer, and that the user takes for a chunk. */
  deviceTime?: number;
  userTime?: number;
  depth?: number;
  size?: number;
  data?: Uint8Array;
}

/** Moves `count` chunks. Gives the most transfers that were ever in flight, and the round trips that it took. */
async function run(direction: "in" | "out", count: number, conditions: Conditions) {
  const { roundTrip = 50, deviceTime = 0, userTime = 0, depth, size = SIZE, data = FULL } = conditions;
  using clock = new VirtualClock();
  const start = performance.now();
  const events: { at: number; happen(): void }[] = [];
  let [inFlight, most, freeAt] = [0, 0, 0];
  const submit = (request: UrbRequest) => {
    const length = request.length ?? request.data!.length;
    const urb = new TrackedUrb(
      { ended: false, cancel() {} },
      { pipe: { address: request.endpoint }, length } as never,
      request.onComplete,
    );
    most = Math.max(most, ++inFlight);
    freeAt = Math.max(freeAt, performance.now() + roundTrip / 2) + deviceTime;
    events.push({ at: freeAt + roundTrip / 2, happen: () => (inFlight--, urb.finish(0, data.length, data)) });
    return urb;
  };
  const links = { device: { submit, onClose: () => () => {} }, connection: { roundTrip } } as never;
  const think = () =>
    userTime && new Promise<void>((happen) => events.push({ at: performance.now() + userTime, happen }));
  let done = false;
  (async () => {
    const reader = direction === "in" && readableStream(links, { endpoint: 0x81, size, depth }).getReader();
    const writer = !reader && writableStream(links, { endpoint: 0x02, size: 1 << 20, depth }).getWriter();
    for (let i = 0; i < count; i++, await think()) await (writer ? writer.write(data) : reader && reader.read());
    if (writer) await writer.close();
    done = true;
  })();
  for (await setImmediate(); !done; await setImmediate()) {
    const at = Math.min(...events.map((event) => event.at));
    if (at === Infinity) continue;
    clock.now = at;
    for (const event of events.filter((event) => event.at === at)) events.splice(events.indexOf(event), 1)[0].happen();
  }
  return { most, roundTrips: (performance.now() - start) / roundTrip };
}

for (const direction of ["in", "out"] as const) {
  const stream = direction === "in" ? "a readable" : "a writable";

  Deno.test(`${stream} moves 16 MiB in 7 round trips, with 4 MiB in flight at most`, async () => {
    assert.deepEqual(await run(direction, 1024, {}), { most: 256, roundTrips: 7 });
  });

  Deno.test(`${stream} keeps a given depth exactly, beyond 4 MiB too`, async () => {
    assert.deepEqual(await run(direction, 60, { depth: 3 }), { most: 3, roundTrips: 20 });
    assert.deepEqual(await run(direction, 600, { depth: 300 }), { most: 300, roundTrips: 2 });
  });

  Deno.test(`${stream} has 8 large transfers in flight, and at most 1,024 small ones`, async () => {
    assert.equal((await run(direction, 40, { size: 1 << 20, data: new Uint8Array(1 << 20) })).most, 8);
    assert.equal((await run(direction, 3200, { size: 8, data: new Uint8Array(8) })).most, 1024);
  });

  Deno.test(`${stream} grows only as far as the device's pace needs`, async () => {
    assert.equal((await run(direction, 60, { deviceTime: 16 })).most, 8);
    const { most, roundTrips } = await run(direction, 300, { deviceTime: 4 });
    assert.deepEqual([most, Math.ceil(roundTrips)], [26, 26]);
  });

  Deno.test(`${stream} does not grow for a slow user`, async () => {
    assert((await run(direction, 60, { userTime: 16 })).most <= 8);
  });

  Deno.test(`${stream} does not grow on ${direction === "in" ? "short" : "empty"} transfers`, async () => {
    assert.equal((await run(direction, 100, { data: new Uint8Array(direction === "in" ? SIZE - 1 : 0) })).most, 8);
  });
}

Deno.test("the depth halves with each slow round, and a clock that stands still does no harm", () => {
  using clock = new VirtualClock();
  const depth = new StreamDepth({ roundTrip: 0 });
  const rounds = [[0, true], [0, true], [0.5, true], [40, true], [1000, true], [0, false], [1000, true]] as const;
  const depths = rounds.map(([time, isFull]) => endRound(depth, clock, time, isFull));
  assert.deepEqual(depths, [16, 32, 64, 32, 16, 8, 8]);
});

Deno.test("the depth grows fourfold from its least while nothing waits, and by at most twofold otherwise", () => {
  using clock = new VirtualClock();
  const depth = new StreamDepth({ roundTrip: 100 });
  const depths = [125, 100, 126, 100, 1e4, 1e4, 1e4, 1e4, 1e4, 1e4, 100].map((time) => endRound(depth, clock, time));
  assert.deepEqual(depths, [32, 128, 205, 410, 205, 102, 51, 25, 12, 8, 32]);
});

Deno.test("a device's stream follows the round trip that its attach measured, once somebody reads", async () => {
  using clock = new VirtualClock();
  const peer = new Peer();
  const { write } = peer.transport;
  peer.transport.write = (data) => (peer.automatic && (clock.now += 50), write(data));
  await using device = await attach(() => peer.transport, "3-7");
  peer.automatic = false;
  const reader = device.readable(0x81, { size: 512 }).getReader();
  await clock.advance(50);
  for (const submit of peer.takeArrived()) peer.complete(submit, { data: new Uint8Array(512) });
  await clock.advance(0);
  assert.deepEqual([device.roundTrip, peer.log.length], [50, 8]);
  for (let i = 0; i < 8; i++) await reader.read();
  await clock.advance(0);
  assert.equal(peer.takeArrived().length, 32);
});

/** Completes a whole depth of transfers after `time`, and gives the new depth. */
function endRound(depth: StreamDepth, clock: VirtualClock, time: number, isFull = true): number {
  const current = () => Array.from({ length: 2000 }, (_, i) => i + 1).findLast((n) => depth.allows(n, 0))!;
  clock.now += time;
  for (let left = current(); left > 0; left--) depth.count(isFull);
  return current();
}
