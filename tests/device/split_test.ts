// Reads and writes of more than maxTransferSize.
import assert from "node:assert/strict";
import { Anchor } from "../../mod.ts";
import { failedAs, noise } from "../support/data.ts";
import { attached } from "../support/scripted_server.ts";
import { isPending } from "../support/waiting.ts";

Deno.test("a split read that fails later holds what had come", async () => {
  await using t = await attached({ maxTransferSize: 512 });
  const reading = t.device.read(0x81, 2048).catch((error) => error);
  t.peer.complete(await t.peer.next(), { data: noise(512) });
  t.peer.complete(await t.peer.next(), { status: -32, data: [9] });
  const { completion, message } = await reading;
  assert.deepEqual([...completion.data], [...noise(512), 9]);
  assert.match(message, /^Reading from endpoint 0x81 of 3-7 .* after 513 bytes \(stall, -32\)/);
});

Deno.test("a split write that is killed between pieces counts what had gone", async () => {
  await using t = await attached({ maxTransferSize: 512 });
  const anchor = new Anchor();
  const writing = t.device.write(0x02, noise(2048), { anchor }).catch((error) => error);
  const first = await t.peer.next();
  const killing = anchor.kill();
  t.peer.complete(first, { actual: 512 });
  await killing;
  const { status, actualLength } = (await writing).completion;
  assert.deepEqual([status, actualLength], ["killed", 512]);
});

Deno.test("an unlink ends a split call even if its piece wins the race", async () => {
  await using t = await attached({ maxTransferSize: 512 });
  const anchor = new Anchor();
  const reading = t.device.read(0x81, 2048, { anchor }).catch((error) => error);
  const first = await t.peer.next();
  anchor.unlink();
  t.peer.complete(first, { data: noise(512) });
  const { status, data } = (await reading).completion;
  assert.deepEqual([status, data], ["unlinked", noise(512)]);
});

Deno.test("calls behind a split write wait for its last piece, and those on other endpoints do not", async () => {
  await using t = await attached({ maxTransferSize: 512 });
  const write = (endpoint: number, byte: number, length = 1) =>
    t.device.write(endpoint, new Uint8Array(length).fill(byte));
  const small = Array<number>(20_000).fill(3);
  const writes = [write(0x02, 1, 1024), write(0x02, 2, 513), ...small.map((byte) => write(0x02, byte)), write(0x03, 4)];
  for (let i = 0; i < writes.length + 2; i++) t.peer.complete(await t.peer.next());
  await Promise.all(writes);
  assert.deepEqual(t.peer.log.map(({ data }) => data[0]), [1, 4, 1, 2, 2, ...small]);
});

Deno.test("an anchor, a signal and a timeout each end a call that waits behind a split one", async () => {
  await using t = await attached({ maxTransferSize: 512 });
  const [anchor, controller] = [new Anchor(), new AbortController()];
  const split = t.device.read(0x81, 1024);
  const ended = Promise.all([
    assert.rejects(t.device.read(0x81, 1, { anchor }), failedAs("killed")),
    assert.rejects(t.device.read(0x81, 2, { signal: controller.signal }), /enough/),
    assert.rejects(t.device.read(0x81, 3, { timeout: 1 }), failedAs("timeout")),
  ]);
  const last = t.device.read(0x81, 4);
  assert(await isPending(anchor.waitEmpty()));
  controller.abort(new Error("enough"));
  await Promise.all([anchor.kill(), ended]);
  for (const byte of [1, 2]) t.peer.complete(await t.peer.next(), { data: [byte] });
  assert.deepEqual([await split, await last], [Uint8Array.of(1), Uint8Array.of(2)]);
  assert.deepEqual(t.peer.log.map(({ length }) => length), [512, 4]);
});

Deno.test("a refusal or a close leaves no call waiting behind a split one", async () => {
  await using t = await attached({ maxTransferSize: 512 });
  const calls = [t.device.read(0x81, 1024), t.device.read(0x81, -1), t.device.read(0x81, 1024), t.device.read(0x81, 1)];
  const codes = Promise.all(calls.map((call) => call.then(() => "ok", ({ code }) => code)));
  t.peer.complete(await t.peer.next());
  await t.peer.next();
  await t.device.close();
  assert.deepEqual(await codes, ["ok", "invalid", "transfer", "closed"]);
});
