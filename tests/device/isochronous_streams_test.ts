// The scripted device's endpoints 0x84 and 0x05 take 192 bytes in each interval.
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { attach, type AttachOptions, type PacketCompletion } from "../../mod.ts";
import { planReadable } from "../../src/device/streams.ts";
import { serve, sourceSinkDevice } from "../../src/testing/mod.ts";
import { failedAs, noise, pattern, uncaughtDuring } from "../support/data.ts";
import { attached } from "../support/scripted_server.ts";
import { VirtualClock } from "../support/virtual_clock.ts";
import { isPending } from "../support/waiting.ts";
import type { Command } from "../support/wire.ts";

/** The clock stands still for the attach, so the round trip is 0. */
async function attachedAt(speed: number, options: AttachOptions = {}) {
  using _clock = new VirtualClock();
  return await attached(options, { record: { speed } });
}

/** An interval is 1 ms. */
const fullSpeed = (options?: AttachOptions) => attachedAt(2, options);

function packetsOf({ raw, data }: Command): number[] {
  const table = Buffer.from(raw.subarray(48 + data.length));
  return Array.from({ length: table.length / 16 }, (_, i) => table.readUInt32BE(i * 16 + 4));
}

/** A reply's table, from each packet's length and status. */
const table = (...packets: number[][]) => packets.map(([length, status = 0]) => [0, 192, length, status]);

function errorLog() {
  const errors: number[][] = [];
  return { errors, onPacketError: ({ errno }: PacketCompletion, index: number) => void errors.push([index, errno]) };
}

Deno.test("a readable keeps 120 ms of packets in flight, in transfers of 8 ms", async () => {
  for (const [speed, count] of [[2, 8], [3, 64]]) {
    await using t = await attachedAt(speed);
    assert(await isPending(t.device.readable(0x84).getReader().closed));
    assert.deepEqual(t.peer.takeArrived().map(packetsOf), Array(15).fill(Array(count).fill(192)));
  }
});

Deno.test("the time in flight grows with the round trip, as far as a controller schedules", () => {
  const plan = (roundTrip: number, periodTime: number, size?: number, maxTransferSize = 1 << 20) => {
    const links = { device: { maxTransferSize }, connection: { roundTrip } } as never;
    const pipe = { address: 0x81, type: "isochronous", capacity: 100, periodTime } as never;
    const { packetsPerTransfer, usualDepth } = planReadable(links, pipe, { size }).isochronous!;
    return [packetsPerTransfer, usualDepth];
  };
  assert.deepEqual([plan(50, 1), plan(500, 1), plan(0, 512)], [[8, 27], [8, 60], [1, 2]]);
  assert.deepEqual([plan(0, 1, 101), plan(0, 1, undefined, 399)], [[2, 60], [3, 40]]);
  assert.throws(() => plan(0, 1, 102_401), /size must be an integer from 1 to 102400/);
});

Deno.test("each packet is a chunk with its own buffer, and one that failed is told of just before", async () => {
  await using t = await fullSpeed();
  const { errors, onPacketError } = errorLog();
  const reader = t.device.readable(0x84, { size: 3 * 192, depth: 2, onPacketError }).getReader();
  const [first, second] = await t.peer.take(2);
  t.peer.complete(second, { status: -18, packets: table([0, -18], [0, -18], [0, -18]) });
  t.peer.complete(first, { data: [1, 2, 3], packets: table([2], [0], [1, -75]) });
  const seen = [];
  for (let i = 0; i < 6; i++) {
    const { value } = await reader.read();
    assert.equal(value!.buffer.byteLength, value!.length);
    seen.push([[...value!], errors.length, await isPending(reader.closed) && t.peer.log.length]);
  }
  assert.deepEqual(seen, [[[1, 2], 0, 2], [[], 0, 2], [[3], 1, 3], [[], 2, 3], [[], 3, 3], [[], 4, 4]]);
  assert.deepEqual(errors, [[2, -75], [3, -18], [4, -18], [5, -18]]);
});

Deno.test("empty packets wait for their reader too", async () => {
  await using t = await fullSpeed();
  const reader = t.device.readable(0x84, { size: 1, depth: 1 }).getReader();
  t.peer.complete(await t.peer.next(), { packets: table([0]) });
  assert(await isPending(reader.closed));
  assert.deepEqual([t.peer.takeArrived(), (await reader.read()).value], [[], new Uint8Array()]);
});

Deno.test("a transfer that fails as a whole ends a readable, and what came with it or later is in the error", async () => {
  await using t = await fullSpeed();
  const reader = t.device.readable(0x84, { size: 1, depth: 3 }).getReader();
  for (const [i, submit] of (await t.peer.take(3)).entries()) {
    t.peer.complete(submit, { status: i === 1 ? -108 : 0, data: [i], packets: table([1]) });
  }
  assert(await isPending(reader.closed));
  assert.deepEqual((await reader.read()).value, Uint8Array.of(0));
  const { completion } = await reader.read().catch((error) => error);
  assert.deepEqual([completion.errno, completion.data], [-108, Uint8Array.of(1, 2)]);
});

Deno.test("a handler of packet errors may throw, or cancel the stream", async () => {
  await using t = await fullSpeed();
  const onPacketError = (_: unknown, index: number) => index === 0 ? assert.fail("oops") : void reader.cancel();
  const reader = t.device.readable(0x84, { size: 2 * 192, depth: 1, onPacketError }).getReader();
  const errors = await uncaughtDuring(async () => {
    const reads = [reader.read(), reader.read()];
    t.peer.complete(await t.peer.next(), { packets: table([0, -18], [0, -18]) });
    assert.deepEqual((await Promise.all(reads)).map(({ done }) => done), [false, true]);
    await isPending(reader.closed);
  });
  assert.deepEqual(errors.map((error) => (error as Error).message), ["oops"]);
});

Deno.test("a writable sends each chunk as a packet, cuts a long one, and gathers them into transfers", async () => {
  await using t = await fullSpeed();
  const writer = t.device.writable(0x05, { packetSize: 100 }).getWriter();
  const chunks = [noise(3), noise(0), noise(850, 2)];
  for (const chunk of chunks) await writer.write(chunk);
  const submits = await t.peer.take(2);
  assert.deepEqual(submits.map(packetsOf), [[3, 0, 100, 100, 100, 100, 100, 100], [100, 100, 50]]);
  assert.deepEqual(submits.flatMap(({ data }) => [...data]), chunks.flatMap((chunk) => [...chunk]));
});

Deno.test("a writable keeps 120 ms of packets in flight, however few each transfer has", async () => {
  await using t = await fullSpeed();
  const writer = t.device.writable(0x05).getWriter();
  for (let i = 0; i < 120; i++) await writer.write(noise(1)).then(() => t.peer.next());
  await writer.write(noise(8 * 192));
  const waiting = writer.write(noise(1));
  assert(await isPending(waiting));
  assert.deepEqual(t.peer.takeArrived(), []);
  t.peer.complete(t.peer.log[0], { packets: table([1]) });
  await waiting;
  assert.deepEqual(packetsOf(await t.peer.next()), Array(8).fill(192));
});

Deno.test("a writable keeps a given depth, tells of failed packets, and closes after the last", async () => {
  await using t = await fullSpeed({ maxTransferSize: 2 * 192 });
  const { errors, onPacketError } = errorLog();
  const piping = ReadableStream.from([noise(5 * 192)]).pipeTo(t.device.writable(0x05, { depth: 1, onPacketError }));
  const replies = [{ packets: table([192], [0, -63]) }, { status: -18, packets: table([0, -18], [0, -18]) }, {
    packets: table([192]),
  }];
  for (const reply of replies) {
    assert(await isPending(piping));
    const arrived = t.peer.takeArrived();
    assert.equal(arrived.length, 1);
    t.peer.complete(arrived[0], reply);
  }
  await piping;
  assert.deepEqual(errors, [[1, -63], [2, -18], [3, -18]]);
});

Deno.test("a close or a bad chunk sends what has been gathered", async () => {
  for (const end of ["close", "write"] as const) {
    await using t = await fullSpeed();
    const writer = t.device.writable(0x05).getWriter();
    writer.write(noise(5));
    const ending = writer[end]().then(() => "closed", ({ code }) => code);
    const submit = await t.peer.next();
    assert(await isPending(ending));
    t.peer.complete(submit, { packets: table([5]) });
    assert.deepEqual([packetsOf(submit), await ending], [[5], end === "close" ? "closed" : "invalid"]);
  }
});

Deno.test("an abort or a failure kills a writable's transfers at once, and tells of no packets", async () => {
  for (const aborts of [true, false]) {
    await using t = await fullSpeed();
    const { errors, onPacketError } = errorLog();
    const writer = t.device.writable(0x05, { depth: 2, onPacketError }).getWriter();
    await writer.write(noise(17 * 192));
    const [first] = await t.peer.take(2);
    if (aborts) writer.abort();
    else t.peer.complete(first, { status: -108 });
    assert(await isPending(writer.closed));
    const unlinks = t.peer.takeArrived();
    assert.deepEqual(unlinks.map(({ kind }) => kind), Array(aborts ? 2 : 1).fill("unlink"));
    t.peer.confirm(unlinks);
    await assert.rejects(writer.closed, aborts ? () => true : failedAs("error", -108));
    assert.deepEqual([errors, t.peer.takeArrived()], [[], []]);
  }
});

Deno.test("packets that were gathered are not sent after an abort", async () => {
  await using t = await fullSpeed();
  const writer = t.device.writable(0x05).getWriter();
  await writer.write(noise(5));
  await writer.abort();
  assert(await isPending(t.device.closed));
  assert.deepEqual(t.peer.takeArrived(), []);
});

Deno.test("bad options of an isochronous stream are refused by name", async () => {
  await using t = await fullSpeed();
  for (const packetSize of [0, 193]) assert.throws(() => t.device.writable(0x05, { packetSize }), /packetSize must/);
  assert.throws(
    () => t.device.readable(0x84, { onPacketError: 1 as never }),
    /onPacketError must be a function, not 1/,
  );
});

Deno.test("both streams run on the embedded source/sink", async () => {
  await using server = serve([sourceSinkDevice()]);
  await using device = await attach(server.address, "1-1");
  await device.setInterface(0, 1);
  const { errors, onPacketError } = errorLog();
  const writer = device.writable(0x04, { onPacketError }).getWriter();
  let count = 0;
  for await (const packet of device.readable(0x83, { onPacketError })) {
    assert.deepEqual(packet, pattern(1024));
    await writer.write(packet);
    if (++count === 100) break;
  }
  await writer.close();
  assert.deepEqual(errors, []);
});
