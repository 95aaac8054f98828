import assert from "node:assert/strict";
import { failedAs } from "../support/data.ts";
import { attached, configuration, endpoint, setting } from "../support/scripted_server.ts";
import { isPending } from "../support/waiting.ts";
import { retSubmit } from "../support/wire.ts";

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

Deno.test("empty reads are replaced even while nobody reads", async () => {
  await using t = await attached();
  t.device.readable(0x81, { depth: 1 });
  for (let i = 0; i < 3; i++) t.peer.complete(await t.peer.next());
});

Deno.test("reads that wait together get their chunks in order", async () => {
  await using t = await attached();
  const reader = t.device.readable(0x81, { depth: 3 }).getReader();
  const reads = [reader.read(), reader.read(), reader.read()];
  for (const [i, submit] of [...(await t.peer.take(3)).entries()].reverse()) t.peer.complete(submit, { data: [i] });
  assert.deepEqual((await Promise.all(reads)).map(({ value }) => [...value!]), [[0], [1], [2]]);
});

Deno.test("cancelling kills the reads at once, newest first, and waits for them", async () => {
  await using t = await attached();
  const reader = t.device.readable(0x81, { depth: 3 }).getReader();
  const reading = reader.read();
  const submits = await t.peer.take(3);
  const cancelling = reader.cancel();
  assert(await isPending(cancelling));
  const unlinks = t.peer.takeArrived();
  assert.deepEqual(unlinks.map(({ target }) => target), submits.map(({ seqnum }) => seqnum).reverse());
  t.peer.complete(submits[0], { data: [1] });
  t.peer.complete(submits[1]);
  assert(await isPending(cancelling));
  t.peer.confirm(unlinks.slice(0, 1));
  await cancelling;
  assert.deepEqual([(await reading).done, t.peer.takeArrived()], [true, []]);
});

Deno.test("the error is the first failure in time, and comes only once the other reads have ceased", async () => {
  await using t = await attached();
  const reading = t.device.readable(0x81, { depth: 3 }).getReader().read();
  const [, second] = await t.peer.take(3);
  t.peer.complete(second, { status: -32 });
  const [newest, oldest] = await t.peer.take(2);
  t.peer.confirm([oldest]);
  assert(await isPending(reading));
  t.peer.confirm([newest]);
  await assert.rejects(reading, { message: /^Reading from endpoint 0x81 .*\(stall, -32\)/ });
});

Deno.test("a read that is refused ends the stream with the reason, after what had arrived", async () => {
  await using t = await attached();
  const reader = t.device.readable(0x81, { depth: 2 }).getReader();
  const [first, second] = await t.peer.take(2);
  t.peer.complete(first, { data: [1] });
  t.device.setInterface(0, 0).catch(() => {});
  await t.peer.next();
  assert.deepEqual((await reader.read()).value, Uint8Array.of(1));
  assert.equal((await t.peer.next()).target, second.seqnum);
  t.peer.complete(second, { data: [2] });
  assert.deepEqual((await reader.read()).value, Uint8Array.of(2));
  await assert.rejects(reader.read(), { code: "invalid", message: /is being changed/ });
});

Deno.test("a read that is refused is the reason, and not the kill of those before it", async () => {
  await using t = await attached();
  const reader = t.device.readable(0x81, { depth: 2 }).getReader();
  t.peer.complete((await t.peer.take(2))[0], { data: [1] });
  t.device.setInterface(0, 0).catch(() => {});
  await t.peer.next();
  await reader.read();
  t.peer.confirm(await t.peer.take(1));
  await assert.rejects(reader.read(), { code: "invalid", message: /is being changed/ });
});

Deno.test("by default a read is 16 KiB, or an interval's worth, or what maxTransferSize allows", async () => {
  for (
    const [endpoint, maxTransferSize, length] of [[0x81, 1 << 20, 16384], [0x83, 1 << 20, 8], [0x81, 1100, 1024], [
      0x81,
      512,
      512,
    ]]
  ) {
    await using t = await attached({ maxTransferSize });
    t.device.readable(endpoint);
    assert.equal((await t.peer.next()).length, length);
  }
});

Deno.test("a readable refuses the wrong endpoint and bad options", async () => {
  await using t = await attached();
  for (const endpoint of [0x02, 0x05]) {
    assert.throws(() => t.device.readable(endpoint), /isochronous IN endpoint, and 0x0/);
  }
  assert.throws(() => t.device.readable(0x81, { depth: 0 }), /^UsbipError: Cannot submit to 3-7 .*: depth must/);
  for (const size of [0, 2 << 20]) assert.throws(() => t.device.readable(0x81, { size }), /size must/);
  await using small = await attached({ maxTransferSize: 511 });
  assert.throws(() => small.device.readable(0x81), /511, is less than one packet of 512/);
  const descriptors = { 0x0200: configuration([setting(0, 0, 1), endpoint(0x81, 0, 64)]) };
  await using control = await attached({}, { descriptors });
  assert.throws(() => control.device.readable(0x81), /is not one/);
});

Deno.test("a chunk that came for a reader who has left is kept for the next, ahead of an error", async () => {
  await using t = await attached();
  const stream = t.device.readable(0x81, { depth: 1 });
  const first = stream.getReader();
  assert(await isPending(first.read()));
  first.releaseLock();
  t.peer.complete(await t.peer.next(), { status: -32, data: [1] });
  const second = stream.getReader();
  assert(await isPending(second.closed));
  assert.deepEqual((await second.read()).value, Uint8Array.of(1));
  await assert.rejects(second.read(), failedAs("stall"));
});

Deno.test("the reads that replace those which completed together share one write", async () => {
  await using t = await attached();
  const reader = t.device.readable(0x81, { depth: 16 }).getReader();
  const submits = await t.peer.take(16);
  const before = t.peer.writes;
  t.peer.send(...submits.map(({ seqnum }) => retSubmit(seqnum, { data: [1] })));
  for (let i = 0; i < 16; i++) await reader.read();
  await t.peer.take(16);
  assert.equal(t.peer.writes - before, 1);
});
