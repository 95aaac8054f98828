import assert from "node:assert/strict";
import { failedAs, noise } from "../support/data.ts";
import { attached } from "../support/scripted_server.ts";
import { isPending } from "../support/waiting.ts";

Deno.test("a readable keeps depth transfers of whole packets in flight, and no more while nobody reads", async () => {
  await using t = await attached();
  const reader = t.device.readable(0x81, { size: 513, depth: 3 }).getReader();
  const submits = await t.peer.take(3);
  assert.deepEqual(submits.map(({ length }) => length), [1024, 1024, 1024]);
  for (const submit of submits) t.peer.complete(submit, { data: [1] });
  const refill = t.peer.next();
  assert(await isPending(refill));
  await reader.read();
  await refill;
  assert.deepEqual(t.peer.takeArrived(), []);
});

Deno.test("chunks come in submission order, and an empty read is not the end", async () => {
  await using t = await attached();
  const reader = t.device.readable(0x81, { depth: 3 }).getReader();
  const [first, empty, third] = await t.peer.take(3);
  t.peer.complete(third, { data: [3] });
  t.peer.complete(empty);
  const reading = reader.read();
  assert(await isPending(reading));
  t.peer.complete(first, { data: [1] });
  assert.deepEqual([(await reading).value, (await reader.read()).value], [Uint8Array.of(1), Uint8Array.of(3)]);
});

Deno.test("chunks that arrived before an error are read before it, the failed transfer's own included", async () => {
  await using t = await attached();
  const reader = t.device.readable(0x81, { depth: 3 }).getReader();
  const [first, second, third] = await t.peer.take(3);
  t.peer.complete(first, { data: [1] });
  t.peer.complete(second, { status: -32, data: [2] });
  const unlink = await t.peer.next();
  assert.equal(unlink.target, third.seqnum);
  t.peer.confirm([unlink]);
  for (const byte of [1, 2]) assert.deepEqual((await reader.read()).value, Uint8Array.of(byte));
  await assert.rejects(reader.read(), failedAs("stall"));
});

Deno.test("chunks that arrived before a lost connection are read before its error", async () => {
  await using t = await attached();
  const reader = t.device.readable(0x81, { depth: 2 }).getReader();
  for (const submit of await t.peer.take(2)) t.peer.complete(submit, { data: [1] });
  t.peer.end();
  await t.device.closed;
  for (let i = 0; i < 2; i++) assert.deepEqual((await reader.read()).value, Uint8Array.of(1));
  await assert.rejects(reader.read(), /Lost 3-7/);
});

Deno.test("data behind a failed transfer is in the error, and never joins the chunks before it", async () => {
  await using t = await attached();
  const reader = t.device.readable(0x81, { depth: 3 }).getReader();
  const [first, second, third] = await t.peer.take(3);
  t.peer.complete(second, { status: -71 });
  t.peer.complete(third, { data: [3] });
  t.peer.complete(first, { data: [1] });
  assert.deepEqual((await reader.read()).value, Uint8Array.of(1));
  const { completion } = await reader.read().catch((error) => error);
  assert.deepEqual([completion.errno, completion.data], [-71, Uint8Array.of(3)]);
});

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

Deno.test("cancelling a flowing readable stops refilling and sends no unlink", async () => {
  await using t = await attached();
  const stream = t.device.readable(0x81, { depth: 4 });
  const submits = await t.peer.take(4);
  const cancelling = stream.cancel();
  for (const submit of submits) t.peer.complete(submit, { data: [1] });
  await cancelling;
  assert.deepEqual(t.peer.takeArrived(), []);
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

Deno.test("aborting a writable that is stuck cancels its transfers", async () => {
  await using t = await attached();
  const writer = t.device.writable(0x02, { depth: 1 }).getWriter();
  await writer.write(noise(1));
  const stuck = assert.rejects(writer.write(noise(1)), /enough/);
  const submit = await t.peer.next();
  const aborting = writer.abort(new Error("enough"));
  const unlink = await t.peer.next();
  assert.equal(unlink.target, submit.seqnum);
  assert(await isPending(aborting));
  t.peer.confirm([unlink]);
  await Promise.all([aborting, stuck]);
});

Deno.test("streams refuse the wrong endpoint, bad options and chunks that are not bytes", async () => {
  await using t = await attached();
  for (const endpoint of [0x02, 0x84]) assert.throws(() => t.device.readable(endpoint), /bulk or interrupt IN/);
  assert.throws(() => t.device.writable(0x81), /bulk or interrupt OUT/);
  assert.throws(() => t.device.readable(0x81, { depth: 0 }), /depth must/);
  assert.throws(() => t.device.readable(0x81, { size: 2 << 20 }), /size must/);
  await assert.rejects(t.device.writable(0x02).getWriter().write("text" as never), /must be a Uint8Array/);
});
