// A read that its timeout or signal ends leaves its transfer with the server. All times here are virtual.
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { Anchor, type AttachOptions } from "../../mod.ts";
import { clearHalt, PORT_RESET, setConfiguration, setInterface } from "../../src/usb/setup.ts";
import { TimedServer } from "../connection/timed_server.ts";
import { failedAs } from "../support/data.ts";
import { succeed } from "../support/processes.ts";
import { attached, LINUX_HOST, WINDOWS_HOST } from "../support/scripted_server.ts";
import { VirtualClock } from "../support/virtual_clock.ts";
import { isPending } from "../support/waiting.ts";
import { retSubmit } from "../support/wire.ts";
import { ENDPOINT, onPacketServer } from "./packet_server.ts";

const whole = (first: number) => Array.from({ length: 8 }, (_, i) => first + i);

async function started(options: AttachOptions = {}, script = LINUX_HOST) {
  const clock = new VirtualClock();
  const { device, server } = await onPacketServer(options, script);
  /** Lets `time` pass, and gives the status and the data of a read, or "pending". */
  async function read(length: number, request = {}, time = 6) {
    const { done } = device.submit({ endpoint: ENDPOINT, length, timeout: 5, ...request });
    await clock.advance(time);
    return await isPending(done) ? "pending" : [(await done).status, ...(await done).data];
  }
  return {
    device,
    server,
    clock,
    read,
    [Symbol.asyncDispose]: () => device.close().then(() => clock[Symbol.dispose]()),
  };
}

Deno.test("a loop of timed-out reads is on time, and sends one transfer and no unlink", async () => {
  await using t = await started();
  for (let i = 0; i < 50; i++) {
    assert.deepEqual(await t.read(8), ["timeout"]);
    if (i % 10 === 0) await t.device.write(0x03, Uint8Array.of(1));
    if (i % 7 === 0) await t.clock.advance(990);
  }
  assert.deepEqual(t.server.log.filter((entry) => entry !== "write"), ["read 8"]);
});

Deno.test("an aborted read rejects with the signal's reason, and the next read gets the late reply", async () => {
  await using t = await started();
  const controller = new AbortController();
  const reading = t.device.read(ENDPOINT, 8, { signal: controller.signal });
  await t.clock.advance(1);
  controller.abort(new Error("enough"));
  await assert.rejects(reading, /enough/);
  t.server.say([1, 2]);
  await t.clock.advance(60_000);
  assert.deepEqual([...await t.device.read(ENDPOINT, 8)], [1, 2]);
  assert.deepEqual(t.server.log, ["read 8"]);
});

Deno.test("whole packets that came before a timeout are not lost", async () => {
  await using t = await started();
  t.server.say(whole(0));
  assert.deepEqual(await t.read(32), ["timeout"]);
  t.server.say([8]);
  assert.deepEqual(await t.read(32), ["ok", ...whole(0), 8]);
});

Deno.test("a longer read takes a kept transfer over, and ends where it would have", async () => {
  await using t = await started();
  await t.read(8);
  t.server.say(whole(0), whole(8), whole(16), [24]);
  assert.deepEqual(await t.read(24), ["ok", ...whole(0), ...whole(8), ...whole(16)]);
  assert.deepEqual(t.server.log, ["read 8", "read 16"]);
});

Deno.test("kept data is cut into shorter reads as the bus would have cut it", async () => {
  await using t = await started();
  await t.read(32);
  t.server.say(whole(0), whole(8), []);
  await t.clock.advance(1);
  assert.deepEqual(await t.read(4), ["babble", 0, 1, 2, 3]);
  assert.deepEqual(await t.read(32), ["ok", 4, 5, 6, 7, ...whole(8)]);
  await t.read(32);
  t.server.say(whole(0), []);
  await t.clock.advance(1);
  assert.deepEqual([await t.read(8), await t.read(8)], [["ok", ...whole(0)], ["ok"]]);
});

Deno.test("a shorter read has the kept transfer unlinked first, and data that wins that race is delivered", async () => {
  for (const wins of [false, true]) {
    await using t = await started();
    await t.read(32);
    const reading = t.device.read(ENDPOINT, 8);
    await t.clock.advance(wins ? 2 : 300);
    t.server.say(...wins ? [[1]] : [whole(0)]);
    assert.deepEqual([...await reading], wins ? [1] : whole(0));
    assert.deepEqual(t.server.log.filter((entry) => !entry.startsWith("control")), [
      "read 32",
      ...wins ? [] : ["unlink", "read 8"],
    ]);
  }
});

Deno.test("transfers serve the waiting reads oldest first, be they calls or a stream", async () => {
  await using t = await started();
  const timedOut = t.device.read(ENDPOINT, 8, { timeout: 5 }).catch(failedAs("timeout"));
  const earlier = t.device.read(ENDPOINT, 8);
  await t.clock.advance(6);
  await timedOut;
  const reader = t.device.readable(ENDPOINT, { transferSize: 8 }).getReader();
  t.server.say([1], [2], [3]);
  assert.deepEqual([...await earlier, ...(await reader.read()).value!, ...(await reader.read()).value!], [1, 2, 3]);
});

Deno.test("on a slow link, a short timeout still brings the data that was waiting", async () => {
  await using server = await TimedServer.start(50);
  const silent = server.device.submit({ endpoint: 0x81, length: 8, timeout: 1 });
  const time = await server.time(silent.done);
  assert(time >= 100 && time <= 103, `${time} ms`);
  await server.time(silent.kill());
  server.pace = 1;
  const { done } = server.device.submit({ endpoint: 0x81, length: 8, timeout: 1 });
  await server.time(done);
  assert.equal((await done).status, "ok");
});

Deno.test("reads that one signal ends leave together, so none brings data behind one that was cancelled", async () => {
  await using server = await TimedServer.start(50);
  const controller = new AbortController();
  const read = () => server.device.submit({ endpoint: 0x81, length: 8, signal: controller.signal }).done;
  const first = read();
  await server.clock.advance(30);
  const second = read();
  await server.clock.advance(1);
  controller.abort();
  await server.time(first);
  assert(!await isPending(second));
  assert.deepEqual([(await first).status, (await second).status], ["unlinked", "unlinked"]);
});

Deno.test("the buffer of a read that has timed out is not written again, even by a reply that was half there", async () => {
  await using t = await attached({}, LINUX_HOST);
  const [first, second, controller] = [new Uint8Array(512), new Uint8Array(512), new AbortController()];
  const urb = t.device.submit({ endpoint: 0x81, buffer: first, signal: controller.signal });
  const reply = retSubmit((await t.peer.next()).seqnum, { data: Buffer.alloc(100, 7) });
  t.peer.send(reply.subarray(0, 60));
  assert(await isPending(urb.done));
  controller.abort();
  assert.equal((await urb.done).status, "unlinked");
  first.fill(0);
  const next = t.device.submit({ endpoint: 0x81, buffer: second });
  t.peer.send(reply.subarray(60));
  const { data } = await next.done;
  assert.deepEqual([data, data.buffer === second.buffer, first.includes(7)], [
    new Uint8Array(100).fill(7),
    true,
    false,
  ]);
});

Deno.test("every kill ends the transfer that a read left behind, and resolves when the server has none", async () => {
  const ways = [
    (anchor) => anchor.kill(),
    (anchor) => anchor.poison(),
    (anchor) => anchor.drain(),
    (_, urb) => urb.kill(),
  ];
  for (const kill of ways) {
    for (const killsAt of [3, 6]) {
      await using t = await started();
      const anchor = new Anchor();
      const urb = anchor.submit(t.device, { endpoint: ENDPOINT, length: 8, timeout: 5 });
      await t.clock.advance(killsAt);
      const held = kill(anchor, urb).then(() => t.server.urbs.length);
      await t.clock.advance(400);
      assert.deepEqual([await held, t.server.unlinks], [0, 1]);
    }
  }
});

Deno.test("a kill leaves a transfer that another read has taken over, and data that was kept", async () => {
  await using t = await started();
  const anchor = new Anchor();
  for (const _ of [1, 2]) anchor.submit(t.device, { endpoint: ENDPOINT, length: 8, timeout: 5 });
  await t.clock.advance(6);
  t.server.say([1]);
  await t.clock.advance(1);
  const reads = [1, 2].map(() => t.device.read(ENDPOINT, 8));
  await t.clock.advance(1);
  await anchor.kill();
  t.server.say([2]);
  assert.deepEqual([(await Promise.all(reads)).map(String), t.server.unlinks], [["1", "2"], 0]);
});

Deno.test("a request that resets the endpoint first ends its kept transfer, and drops its kept data", async () => {
  const ways = [
    (device) => device.clearHalt(ENDPOINT),
    (device) => device.setInterface(0, 0),
    (device) => device.setConfiguration(1),
    (device) => device.reset(),
    ...[clearHalt(ENDPOINT), setInterface(0, 0), setConfiguration(1), PORT_RESET].map((setup) => (device) =>
      device.controlOut(setup)
    ),
  ];
  for (const reset of ways) {
    await using t = await started();
    await Promise.all([t.read(8, {}, 0), t.read(8)]);
    t.server.say([1]);
    await t.clock.advance(300);
    const requests = Promise.all([reset(t.device), t.device.controlOut({ ...PORT_RESET, request: 99 })]);
    await t.clock.advance(50);
    await requests;
    assert.match(t.server.log.slice(2).join(), /^unlink,control \d+,control 99$/);
    assert.deepEqual(await t.read(8), ["timeout"]);
  }
});

Deno.test("a request for another endpoint or interface leaves what is kept", async () => {
  await using t = await started();
  await t.read(8);
  await t.device.clearHalt(0x81);
  await t.device.setInterface(1, 1);
  t.server.say([1]);
  assert.deepEqual([await t.read(8), t.server.unlinks], [["ok", 1], 0]);
});

Deno.test("a transfer that nothing takes over is unlinked after keepReads", async () => {
  for (const [keepReads, unlinksAt] of [[undefined, 1000], [400, 400], [Infinity, undefined]]) {
    await using t = await started({ keepReads });
    await t.read(8);
    await t.clock.advance((unlinksAt ?? 1e6) - 5);
    assert.equal(t.server.unlinks, 0);
    await t.clock.advance(10);
    assert.equal(t.server.unlinks, unlinksAt ? 1 : 0);
  }
});

Deno.test("reads are kept on Linux alone, unless keepReads says otherwise", async () => {
  const cases: [AttachOptions, object, number][] = [
    [{}, {}, 1],
    [{}, WINDOWS_HOST, 1],
    [{ quietTime: 0 }, LINUX_HOST, 1],
    [{ keepReads: 0 }, LINUX_HOST, 1],
    [{ keepReads: 500 }, {}, 0],
  ];
  for (const [options, script, unlinks] of cases) {
    await using t = await started(options, script);
    assert.deepEqual([await t.read(8, {}, 300), t.server.unlinks], [["timeout"], unlinks]);
  }
  await assert.rejects(onPacketServer({ keepReads: -1 }), /keepReads/);
});

Deno.test("closing sends no unlink, and ends the reads that wait", async () => {
  await using t = await started();
  await t.read(32);
  const reads = [16, 8].map((length) => t.device.submit({ endpoint: ENDPOINT, length }).done);
  await t.device.close();
  assert.deepEqual([(await Promise.all(reads)).map(({ status }) => status), t.server.unlinks], [
    ["disconnected", "disconnected"],
    0,
  ]);
});

Deno.test("a read whose reply stops halfway ends, on either kind of server", async () => {
  for (const [script, options] of [[LINUX_HOST, {}], [LINUX_HOST, { keepReads: 0 }], [{}, {}]] as const) {
    using clock = new VirtualClock();
    await using t = await attached({ ...options, cancelTimeout: 200 }, script);
    const [urb, anchor] = [t.device.submit({ endpoint: 0x81, length: 512, timeout: 50 }), new Anchor()];
    anchor.add(urb);
    t.peer.send(retSubmit((await t.peer.next()).seqnum, { data: Buffer.alloc(100) }).subarray(0, 98));
    await clock.advance(60);
    const killing = anchor.kill();
    await clock.advance(3000);
    assert.deepEqual([await isPending(killing), (await urb.done).status], [false, "timeout"]);
  }
});

Deno.test("memory stays flat over a million timeouts", async () => {
  const script = new URL("many_timeouts.ts", import.meta.url).href;
  const output = await succeed(Deno.execPath(), ["run", "--no-check", "--v8-flags=--expose-gc", script]);
  const { heaps: [early, late], commands, inFlight } = JSON.parse(output);
  assert(late - early < 1 << 20, `the heap grew from ${early} to ${late} bytes`);
  assert.equal(commands, inFlight);
});

Deno.test("a kill just after an abort still ends the transfer before it resolves", async () => {
  await using t = await started();
  const [anchor, controller] = [new Anchor(), new AbortController()];
  anchor.submit(t.device, { endpoint: ENDPOINT, length: 8, signal: controller.signal });
  await t.clock.advance(1);
  controller.abort();
  const held = anchor.kill().then(() => t.server.urbs.length);
  await t.clock.advance(900);
  assert.equal(await held, 0);
});

Deno.test("a shorter read behind one that times out loses its transfer, but not its place or its anchor", async () => {
  for (const isKilled of [false, true]) {
    await using t = await started();
    const anchor = new Anchor();
    t.device.submit({ endpoint: ENDPOINT, length: 16, timeout: 5 });
    const { done } = anchor.submit(t.device, { endpoint: ENDPOINT, length: 8, timeout: 5000 });
    await t.clock.advance(6);
    const held = isKilled && anchor.kill().then(() => t.server.urbs.length);
    await t.clock.advance(900);
    t.server.say(whole(1));
    await t.clock.advance(1);
    if (isKilled) assert.equal(await held, 0);
    else assert.deepEqual([(await done).status, ...(await done).data], ["ok", ...whole(1)]);
  }
});

Deno.test("data that comes just as a driver's read is leaving goes to the next reader", async () => {
  await using t = await started();
  const controller = new AbortController();
  const { done } = t.device.submit({ endpoint: ENDPOINT, length: 8, signal: controller.signal, leavesAtOnce: true });
  await t.clock.advance(1);
  controller.abort();
  t.server.say([1, 2]);
  assert.deepEqual([await t.read(8), (await done).status], [["ok", 1, 2], "unlinked"]);
});
