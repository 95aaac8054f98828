import assert from "node:assert/strict";
import { writableStream } from "../../src/device/writable_stream.ts";
import { failedAs, noise } from "../support/data.ts";
import { attached } from "../support/scripted_server.ts";
import { VirtualClock } from "../support/virtual_clock.ts";
import { isPending } from "../support/waiting.ts";

Deno.test("a writable fails if the device takes only part of a chunk", async () => {
  await using t = await attached();
  const writer = t.device.writable(0x02).getWriter();
  await writer.write(noise(100));
  t.peer.complete(await t.peer.next(), { actual: 64 });
  await assert.rejects(writer.close(), /after 64 bytes \(short/);
});

Deno.test("an idle writable fails when its device is lost, so that a pipe into it ends", async () => {
  await using t = await attached();
  const piping = new ReadableStream().pipeTo(t.device.writable(0x02));
  t.peer.end();
  await assert.rejects(piping, { code: "closed", message: /Lost 3-7/ });
});

Deno.test("a writable holds depth transfers, copies its chunks, and closes once all have arrived", async () => {
  await using t = await attached();
  const writer = t.device.writable(0x02, { depth: 2 }).getWriter();
  const chunk = Uint8Array.of(0);
  for (chunk[0] = 1; chunk[0] <= 2; chunk[0]++) await writer.write(chunk);
  const third = writer.write(chunk);
  assert(await isPending(third));
  t.peer.complete(await t.peer.next());
  await third;
  const closing = writer.close();
  const rest = await t.peer.take(2);
  assert(await isPending(closing));
  for (const submit of rest) t.peer.complete(submit);
  await closing;
  assert.deepEqual(t.peer.log.map(({ data }) => data[0]), [1, 2, 3]);
});

Deno.test("the chunks that a writer gives one after another share their writes", async () => {
  await using t = await attached();
  const writer = t.device.writable(0x02, { depth: 64 }).getWriter();
  const before = t.peer.writes;
  for (let i = 0; i < 64; i++) await writer.write(noise(1));
  await t.peer.take(64);
  assert.equal(t.peer.writes - before, 3);
});

Deno.test("a writable splits a large chunk at whole packets", async () => {
  await using t = await attached({ maxTransferSize: 1100 });
  await t.device.writable(0x02).getWriter().write(noise(2500));
  assert.deepEqual((await t.peer.take(3)).map(({ length }) => length), [1024, 1024, 452]);
});

Deno.test("a chunk is copied at its write, and no copy is reused while its transfer is pending", async () => {
  await using t = await attached();
  const writer = t.device.writable(0x02, { depth: 4 }).getWriter();
  await writer.write(noise(3));
  t.peer.complete(await t.peer.next());
  // The first write is held up, so that the others' data is read only after the chunk has changed.
  const gate = Promise.withResolvers<void>();
  t.peer.writeGate = gate.promise;
  t.device.submit({ endpoint: 0x81, length: 512 });
  assert(await isPending(writer.closed));
  const chunk = new Uint8Array(3);
  for (const [byte, length] of [[1, 3], [2, 3], [3, 2]]) await writer.write(chunk.fill(byte).subarray(0, length));
  chunk.fill(9);
  gate.resolve();
  assert.deepEqual((await t.peer.take(4)).slice(1).map(({ data }) => [...data]), [[1, 1, 1], [2, 2, 2], [3, 3]]);
});

Deno.test("chunks of any size arrive whole through a depth of 1, and an empty one is a transfer", async () => {
  await using t = await attached({ maxTransferSize: 512 });
  const chunks = [noise(1024), noise(0), noise(513, 2), noise(2, 3), noise(1, 4)];
  const piping = ReadableStream.from(chunks).pipeTo(t.device.writable(0x02, { depth: 1 }));
  for (let i = 0; i < 7; i++) t.peer.complete(await t.peer.next());
  await piping;
  assert.deepEqual(t.peer.log.map(({ length }) => length), [512, 512, 0, 512, 1, 2, 1]);
  assert.deepEqual(t.peer.log.flatMap(({ data }) => [...data]), chunks.flatMap((chunk) => [...chunk]));
});

/** A stream with two transfers in flight, and a write that waits for room. */
async function stuck(quietTime?: number) {
  const t = await attached({ quietTime });
  const writer = t.device.writable(0x02, { depth: 2 }).getWriter();
  for (let i = 0; i < 2; i++) await writer.write(noise(1));
  const waiting = writer.write(noise(1)).catch((error) => error);
  return { ...t, writer, waiting, submits: await t.peer.take(2) };
}

Deno.test("where unlinks go out at once, an abort lets the writes that flow arrive, and sends no more", async () => {
  using clock = new VirtualClock();
  await using t = await stuck();
  const aborting = t.writer.abort("enough");
  for (const submit of t.submits) {
    await clock.advance(90);
    assert(await isPending(aborting));
    t.peer.complete(submit);
    await isPending(aborting);
  }
  await aborting;
  assert.deepEqual([await t.waiting, t.peer.takeArrived()], ["enough", []]);
});

Deno.test("there, an abort kills after 0.8 s, unless the depth was given", async () => {
  for (const [depth, expected] of [[undefined, 3], [12, 0]]) {
    using clock = new VirtualClock();
    await using t = await attached();
    const writer = t.device.writable(0x02, { depth }).getWriter();
    // Eight that take no time, after which a stream with no depth keeps sixteen.
    for (let i = 0; i < 8; i++) await writer.write(noise(1));
    for (const submit of await t.peer.take(8)) t.peer.complete(submit);
    for (let i = 0; i < 12; i++) await writer.write(noise(1));
    const submits = await t.peer.take(12);
    const aborting = writer.abort();
    for (const submit of submits.slice(0, 9)) {
      await clock.advance(85);
      t.peer.complete(submit);
      await isPending(aborting);
    }
    assert.deepEqual(t.peer.takeArrived(), []);
    await clock.advance(40);
    assert.equal(t.peer.takeArrived().filter(({ kind }) => kind === "unlink").length, expected);
    for (const submit of submits.slice(9)) t.peer.complete(submit);
    await aborting;
  }
});

Deno.test("there, an abort kills the writes that are stuck, and waits for that", async () => {
  await using t = await stuck();
  const aborting = t.writer.abort("enough");
  const unlinks = await t.peer.take(2);
  assert.deepEqual(unlinks.map(({ target }) => target).reverse(), t.submits.map(({ seqnum }) => seqnum));
  assert(await isPending(Promise.race([aborting, t.waiting])));
  t.peer.confirm(unlinks);
  await aborting;
  assert.equal(await t.waiting, "enough");
});

Deno.test("where the connection takes care, an abort kills", async () => {
  using clock = new VirtualClock();
  await using t = await stuck(1);
  const aborting = t.writer.abort("enough");
  t.peer.automatic = true;
  for (let elapsed = 0; elapsed < 50 && t.peer.log.length < 4; elapsed += 10) {
    assert(await isPending(aborting));
    await clock.advance(10);
  }
  assert.deepEqual(t.peer.log.slice(2).map(({ kind }) => kind), ["unlink", "unlink"]);
  t.peer.confirm(t.peer.takeArrived());
  await aborting;
});

Deno.test("an abort with no write waiting still waits for the transfers", async () => {
  await using t = await attached();
  const writer = t.device.writable(0x02).getWriter();
  await writer.write(noise(1));
  const aborting = writer.abort();
  assert(await isPending(aborting));
  t.peer.complete(await t.peer.next());
  await aborting;
});

Deno.test("a failure kills the writes behind it at once, and is reported when they have ceased", async () => {
  await using t = await stuck();
  t.peer.complete(t.submits[0], { status: -32 });
  assert(await isPending(Promise.race([t.writer.closed, t.waiting])));
  const unlinks = t.peer.takeArrived();
  assert.deepEqual(unlinks.map(({ target }) => target), [t.submits[1].seqnum]);
  t.peer.confirm(unlinks);
  assert.match((await t.waiting).message, /^Writing to endpoint 0x02 .*\(stall, -32\)/);
});

Deno.test("a failure ends an idle stream too, with its own status even if part of the chunk went", async () => {
  await using t = await attached();
  const writer = t.device.writable(0x02).getWriter();
  await writer.write(noise(100));
  t.peer.complete(await t.peer.next(), { status: -71, actual: 64 });
  await assert.rejects(writer.closed, failedAs("error", -71));
});

Deno.test("a chunk that is not bytes, or is refused, ends the stream once those before it have arrived", async () => {
  for (const [chunk, message] of [["text", /A chunk must be a Uint8Array/], [noise(1), /is being changed/]] as const) {
    using _clock = new VirtualClock();
    await using t = await attached();
    const writer = t.device.writable(0x02).getWriter();
    await writer.write(noise(1));
    t.device.setInterface(0, 0, { timeout: Infinity }).catch(() => {});
    const writing = writer.write(chunk as never);
    assert(await isPending(writing));
    const arrived = t.peer.takeArrived();
    assert.deepEqual(arrived.map(({ kind }) => kind), ["submit", "submit"]);
    t.peer.complete(arrived[0]);
    await assert.rejects(writing, { code: "invalid", message });
  }
});

Deno.test("a device tells of its close only those that still listen", async () => {
  await using t = await attached();
  const told = [];
  t.device.onClose((refusal) => told.push(refusal.code));
  const stopListening = t.device.onClose(() => told.push("stopped"));
  stopListening();
  await t.device.close();
  assert.deepEqual(told, ["closed"]);
});

Deno.test("a writable that has ended leaves nothing with its device", async () => {
  const closeListeners = new Set<(refusal: unknown) => void>();
  await using t = await attached();
  t.device.onClose = (listener) => (closeListeners.add(listener), () => closeListeners.delete(listener));
  const links = { device: t.device, connection: { roundTrip: 0 } as never, unlinksAtOnce: true };
  const open = () => writableStream(links, { endpoint: 0x02, size: 512, depth: 1 }).getWriter();
  const [closed, aborted, failed] = [open(), open(), open()];
  assert.equal(closeListeners.size, 3);
  await Promise.all([closed.close(), aborted.abort(), assert.rejects(failed.write(1 as never))]);
  assert.equal(closeListeners.size, 0);
});

Deno.test("a writable refuses the wrong endpoint and a bad depth", async () => {
  await using t = await attached();
  assert.throws(() => t.device.writable(0x81), /OUT endpoint, and 0x81 is not one/);
  assert.throws(() => t.device.writable(0x02, { depth: 1.5 }), /depth must/);
});
