import assert from "node:assert/strict";
import { failedAs } from "../support/data.ts";
import { attached } from "../support/scripted_server.ts";
import { VirtualClock } from "../support/virtual_clock.ts";
import { isPending } from "../support/waiting.ts";
import { retUnlink } from "../support/wire.ts";

const OPTIONS = { keepAlive: 10, cancelTimeout: 100 };
const CONTROL = { endpoint: 0, setup: { requestType: 0x40, request: 1, value: 0, index: 0 } };

Deno.test("keepAlive probes a silent server, and closes once a probe goes unanswered", async () => {
  using clock = new VirtualClock();
  await using t = await attached(OPTIONS);
  const reading = assert.rejects(t.device.read(0x81, 512), failedAs("disconnected"));
  await t.peer.next();
  await clock.advance(10);
  for (let answered = 0; answered < 3; answered++) {
    await clock.advance(10);
    const probes = t.peer.takeArrived();
    assert.equal(probes.length, 1);
    t.peer.complete(probes[0]);
  }
  await clock.advance(109);
  assert(await isPending(reading));
  await clock.advance(1);
  await reading;
  assert.match((await t.device.closed)!.message, /did not answer a keep-alive within 100 ms/);
  assert.equal(t.peer.takeArrived().length, 1);
});

Deno.test("keepAlive sends nothing to a server that is heard from", async () => {
  using clock = new VirtualClock();
  await using t = await attached(OPTIONS);
  for (let i = 0; i < 20; i++) {
    t.peer.send(retUnlink(0x7777, 0));
    await clock.advance(9);
  }
  assert.deepEqual(t.peer.log, []);
});

Deno.test("keepAlive leaves a slow control transfer the time that it was given", async () => {
  using clock = new VirtualClock();
  await using t = await attached(OPTIONS);
  const request = t.device.submit({ ...CONTROL, timeout: 1000 });
  await clock.advance(999);
  assert(await isPending(request.done));
  await clock.advance(101);
  assert.equal((await request.done).status, "timeout");
});

Deno.test("keepAlive does not wait for a control transfer that has finished", async () => {
  using clock = new VirtualClock();
  await using t = await attached(OPTIONS);
  t.device.submit({ ...CONTROL, timeout: 1000 });
  t.peer.complete(await t.peer.next());
  await clock.advance(120);
  assert(!await isPending(t.device.closed));
});

Deno.test("keepAlive starts no timer for each read", async () => {
  using clock = new VirtualClock();
  await using t = await attached(OPTIONS);
  await clock.advance(11);
  t.peer.send(retUnlink(0x7777, 0));
  await clock.advance(18);
  assert.deepEqual(t.peer.log, []);
});
