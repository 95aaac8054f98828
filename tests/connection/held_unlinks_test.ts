// All times here are virtual.
import assert from "node:assert/strict";
import { Anchor, attach, type Urb } from "../../mod.ts";
import { queueReads, statuses } from "../support/data.ts";
import { LINUX_HOST } from "../support/scripted_server.ts";
import { isPending } from "../support/waiting.ts";
import { TimedServer } from "./timed_server.ts";

const CONTROL = { endpoint: 0, setup: { requestType: 0x40, request: 1, value: 0, index: 0 } };

function assertWithin(time: number, least: number, most: number) {
  assert(time >= least && time <= most, `${time} ms is not from ${least} to ${most}`);
}

/** Kills with no race and no gap, and gives the time that it took. */
async function kill(server: TimedServer, anchor: Anchor): Promise<number> {
  const urbs = [...anchor];
  const time = await server.time(anchor.kill());
  assert.equal(server.races, 0, "an unlink met a completion");
  assert.match((await statuses(urbs)).join(" ") + " ", /^(ok )*(killed )*$/);
  return time;
}

function reads(server: TimedServer, count: number, length = 8): Anchor {
  const anchor = new Anchor();
  queueReads(anchor, server.device, count, { length });
  return anchor;
}

function writes(server: TimedServer, count: number, size: number): Anchor {
  const anchor = new Anchor();
  for (let i = 0; i < count; i++) anchor.submit(server.device, { endpoint: 0x02, data: new Uint8Array(size) });
  return anchor;
}

for (const roundTrip of [0, 50, 100]) {
  for (const pace of [0.25, 1, 10, 80, 300, 450]) {
    Deno.test(`a kill of a flow at ${pace} ms, ${roundTrip} ms away, meets no completion and ends soon`, async () => {
      for (const phase of [0, 0.45, 0.9]) {
        await using server = await TimedServer.start(roundTrip);
        server.pace = pace;
        const anchor = reads(server, 512);
        await server.run(pace < 10 ? phase * 20 + 1 : roundTrip + pace * (2 + phase));
        assertWithin(await kill(server, anchor), 0, (pace <= 10 ? 200 : 800) + 6 * roundTrip);
      }
    });
  }

  Deno.test(`an endpoint that has long been idle, ${roundTrip} ms away, is killed in one round trip`, async () => {
    for (const anchorOf of [reads, writes]) {
      await using server = await TimedServer.start(roundTrip);
      const anchor = anchorOf(server, 8, 512);
      await server.run(240 + 2 * roundTrip);
      assertWithin(await kill(server, anchor), roundTrip, roundTrip + 3);
      const targets = server.unlinks.map(({ target }) => target);
      assert.deepEqual(targets, server.commands.slice(0, 8).map(({ seqnum }) => seqnum).reverse());
      assert.equal(server.probes.length, 0);
    }
  });

  Deno.test(`an endpoint that was used just now, ${roundTrip} ms away, is watched before it is killed`, async () => {
    for (const [age, probes] of [[1, 2], [30, 1], [180 + 2 * roundTrip, 1]]) {
      await using server = await TimedServer.start(roundTrip);
      const anchor = reads(server, 8);
      await server.run(age);
      assertWithin(await kill(server, anchor), (probes + 1) * roundTrip, (probes + 1) * roundTrip + probes * 20);
      assert.deepEqual([server.probes.length, server.unlinks.length], [probes, 8]);
    }
  });
}

Deno.test("the timed server does see races when unlinks are not held", async () => {
  for (const start of [() => TimedServer.start(0, { quietTime: 0 }), () => TimedServer.start(0, {}, {})]) {
    await using server = await start();
    server.pace = 1;
    const anchor = reads(server, 64);
    await server.run(5);
    await server.time(anchor.kill());
    assert(server.races > 0);
  }
});

Deno.test("every way of cancelling is held, and a held URB that completes keeps its result", async () => {
  const ways: ((urb: Urb, anchor: Anchor, controller: AbortController) => unknown)[] = [
    (urb) => urb.unlink(),
    (urb) => urb.kill(),
    (_, anchor) => anchor.unlink(),
    (_, anchor) => anchor.poison(),
    (_, __, controller) => controller.abort(),
    () => "the timeout",
  ];
  for (const cancel of ways) {
    await using server = await TimedServer.start(0, { keepReads: 0 });
    const [anchor, controller] = [new Anchor(), new AbortController()];
    const [urb] = queueReads(anchor, server.device, 1, { signal: controller.signal, timeout: 3 });
    await server.run(1);
    cancel(urb, anchor, controller);
    server.pace = 10;
    await server.time(urb.done);
    assert.deepEqual([(await urb.done).data.length, server.unlinks, server.clock.timers], [512, [], 0]);
  }
});

Deno.test("URBs behind others that nobody cancelled go without waiting for those", async () => {
  await using server = await TimedServer.start();
  server.pace = 10;
  const [others, anchor] = [reads(server, 100), reads(server, 8)];
  await server.run(30);
  assertWithin(await kill(server, anchor), 20, 30);
  assert.equal(server.unlinks.length, 8);
  assert(others.size > 90);
});

Deno.test("another endpoint's queue and flow count for nothing", async () => {
  await using server = await TimedServer.start();
  server.pace = 1;
  const anchor = new Anchor();
  queueReads(anchor, server.device, 100, { endpoint: 0x83 });
  const flowing = reads(server, 400);
  await server.run(250);
  assertWithin(await kill(server, anchor), 0, 13);
  assert.equal(server.probes.length, 0);
  queueReads(new Anchor(), server.device, 100, { endpoint: 0x83 });
  await kill(server, flowing);
});

Deno.test("a server that stalls is not taken for a quiet endpoint", async () => {
  for (const [from, length] of [[0, 300], [8, 25], [8, 300]]) {
    await using server = await TimedServer.start();
    server.pace = 0.5;
    const anchor = reads(server, 512);
    await server.run(60);
    const killing = kill(server, anchor);
    const timers = [[from, true], [from + length, false]] as const;
    const ids = timers.map(([time, stalled]) => setTimeout(() => server.stalled = stalled, time));
    await killing;
    ids.forEach(clearTimeout);
  }
});

Deno.test("submits that were stuck on their way are watched from when they arrive", async () => {
  await using server = await TimedServer.start();
  server.stalled = true;
  const anchor = reads(server, 8);
  await server.run(50);
  setTimeout(() => Object.assign(server, { stalled: false, pace: 2 }), 50);
  await kill(server, anchor);
  assert.equal(server.unlinks.length, 0);
});

Deno.test("writes that are still on a slow link are not taken for idle ones", async () => {
  await using server = await TimedServer.start();
  Object.assign(server, { uplink: 125, pace: 2 });
  const anchor = writes(server, 1, 200_000);
  await server.run(300);
  assertWithin(await kill(server, anchor), 1200, 1400);
  assert.equal(server.unlinks.length, 0);
});

Deno.test("completions that are stuck on a slow link are waited for", async () => {
  for (const [count, length, downlink] of [[1, 150_000, 96], [2000, 0, 96], [1600, 2000, 2048]]) {
    await using server = await TimedServer.start();
    Object.assign(server, { downlink, pace: 0.01 });
    const anchor = reads(server, count, length);
    await server.run(300);
    await kill(server, anchor);
    assert.equal(server.unlinks.length, 0);
  }
});

Deno.test("an idle IN endpoint is watched for the answer to a write just before the kill, and to no other", async () => {
  for (const [writeAge, pace, least, most] of [[0, 3, 2, 4], [0, Infinity, 20, 25], [21, Infinity, 0, 3]]) {
    await using server = await TimedServer.start();
    const write = () => server.device.submit({ endpoint: 0x03, data: new Uint8Array(1) });
    const anchor = reads(server, 1);
    await server.run(300).then(write);
    await server.run(writeAge);
    server.pace = pace;
    const later = setTimeout(write, 15);
    assertWithin(await kill(server, anchor), least, most);
    clearTimeout(later);
  }
});

Deno.test("a flow that has stopped is killed once its next completion is overdue", async () => {
  for (const [pace, least, most] of [[100, 145, 160], [400, 595, 610], [600, 20, 30]]) {
    await using server = await TimedServer.start();
    server.pace = pace;
    const anchor = reads(server, 8);
    await server.time([...anchor][1].done);
    server.pace = Infinity;
    assertWithin(await kill(server, anchor), least, most);
    assert(server.probes.length <= 3, "it kept probing a still queue");
  }
});

Deno.test("one long gap fades while the flow is fast", async () => {
  await using server = await TimedServer.start();
  server.pace = 400;
  const anchor = reads(server, 256);
  await server.time([...anchor][1].done);
  server.pace = 10;
  await server.time([...anchor][200].done);
  server.pace = Infinity;
  assertWithin(await kill(server, anchor), 20, 40);
});

Deno.test("a device that answers no probe is killed all the same, flowing or not", async () => {
  for (const [pace, most] of [[Infinity, 610], [10, 760], [2, 760]]) {
    await using server = await TimedServer.start();
    Object.assign(server, { answersControl: false, pace });
    const anchor = reads(server, 1000, 512);
    await server.run(30);
    assertWithin(await kill(server, anchor), 500, most);
    assert.equal(server.probes.length, 1);
  }
});

Deno.test("no probe waits behind a control transfer that hangs", async () => {
  await using server = await TimedServer.start();
  Object.assign(server, { answersControl: false, pace: 10 });
  server.device.submit(CONTROL);
  const anchor = reads(server, 512);
  await server.run(250);
  assertWithin(await kill(server, anchor), 100, 200);
  assert.equal(server.probes.length, 0);
});

Deno.test("a control transfer that was sent just now is not taken for one that hangs", async () => {
  await using server = await TimedServer.start(50);
  const anchor = reads(server, 8);
  await server.run(30);
  server.device.submit(CONTROL);
  const killing = anchor.kill();
  await server.run(5);
  assert.equal(server.probes.length, 1);
  await server.time(killing);
});

Deno.test("a control read that hangs waits for no answer to a write, if the device was never written to", async () => {
  await using server = await TimedServer.start(0, { configuration: false });
  server.answersControl = false;
  const setup = { ...CONTROL.setup, requestType: 0xc0 };
  const urb = server.device.submit({ endpoint: 0, setup, length: 8, timeout: 10 });
  assertWithin(await server.time(urb.done), 200, 280);
});

Deno.test("a control transfer that hangs is unlinked once endpoint 0 has been idle", async () => {
  await using server = await TimedServer.start();
  server.answersControl = false;
  const urb = server.device.submit({ ...CONTROL, timeout: 10 });
  assertWithin(await server.time(urb.done), 200, 280);
  assert.deepEqual([(await urb.done).status, server.probes], ["timeout", []]);
});

Deno.test("quietTime sets the silence on any server, up to the limit of a hold", async () => {
  for (const [quietTime, least] of [[5, 5], [300, 300], [Infinity, 700]]) {
    await using server = await TimedServer.start(0, { quietTime }, {});
    const anchor = reads(server, 8);
    await server.run(1);
    assertWithin(await kill(server, anchor), least, least + 25);
  }
  await assert.rejects(attach("localhost", "1-1", { quietTime: -1 }), { code: "invalid", message: /quietTime/ });
});

Deno.test("closing ends a hold, and its URBs keep the status of their cancel", async () => {
  await using server = await TimedServer.start();
  const anchor = reads(server, 2);
  const urbs = [...anchor];
  await server.run(1);
  const killing = anchor.kill();
  await server.run(5);
  await Promise.all([server.device.close(), killing]);
  assert.deepEqual([await statuses(urbs), server.unlinks], [["killed", "killed"], []]);
});

Deno.test("cancelTimeout counts from the unlink, and not from the cancel", async () => {
  await using server = await TimedServer.start(0, { cancelTimeout: 100 });
  const anchor = reads(server, 1);
  server.stalled = true;
  await server.run(1);
  await server.time(anchor.kill());
  assertWithin(server.clock.now - server.unlinks[0].at, 99, 102);
  assert.equal((await server.device.closed)?.code, "timeout");
});

Deno.test("cancelTimeout does not end a link on which bytes are arriving, but one on which they stop", async () => {
  for (const stops of [false, true]) {
    await using server = await TimedServer.start(0, { cancelTimeout: 100 }, {});
    Object.assign(server, { downlink: 125, pace: 1 });
    const large = server.device.submit({ endpoint: 0x81, length: 100_000 });
    const small = server.device.submit({ endpoint: 0x83, length: 8, timeout: 20 });
    await server.run(400);
    server.stalled = stops;
    assertWithin(await server.time(small.done), stops ? 100 : 400, stops ? 150 : 405);
    assert.deepEqual(await statuses([large, small]), [stops ? "disconnected" : "ok", "timeout"]);
  }
});

Deno.test("a flow in bursts is killed with no race, wherever in its cycle the kill falls", async () => {
  for (const pause of [22, 45]) {
    for (let phase = 0; phase < pause + 4; phase += 2) {
      await using server = await TimedServer.start(4);
      const start = server.clock.now;
      Object.defineProperty(server, "pace", {
        get: () => (server.clock.now - start) % (pause + 4) < 4 ? 0.5 : Infinity,
      });
      const anchor = reads(server, 128);
      await server.run(3 * (pause + 4) + phase);
      assertWithin(await kill(server, anchor), 0, 200);
    }
  }
});

Deno.test("a cancel that a live server never answers ends at the deadline, and the link stays", async () => {
  await using server = await TimedServer.start(0, { cancelTimeout: 100 }, {});
  server.answersUnlinks = false;
  const anchor = reads(server, 1);
  const poll = (): void => void server.device.submit({ endpoint: 0x03, data: new Uint8Array(1), onComplete: poll });
  poll();
  await server.run(5);
  assertWithin(await kill(server, anchor), 100, 101);
  assert(await isPending(server.device.closed));
});

Deno.test("the round trip is the least time that a control transfer has taken, whatever ends in between", async () => {
  await using server = await TimedServer.start(50);
  for (const [delay, roundTrip] of [[40, 50], [10, 21], [30, 21], [5, 11]]) {
    server.delay = delay;
    server.device.submit({ endpoint: 0x03, data: new Uint8Array(1) });
    await server.run(3);
    await server.time(server.device.submit(CONTROL).done);
    assert.equal(server.device.roundTrip, roundTrip);
  }
});

Deno.test("a flow that falters for a round is still reckoned at its recent rate", async () => {
  await using server = await TimedServer.start();
  server.pace = 0.25;
  const anchor = reads(server, 1000);
  await server.run(60);
  Object.assign(server, { pace: 4 });
  const timer = setTimeout(() => server.pace = 0.25, 24);
  await kill(server, anchor);
  clearTimeout(timer);
});

Deno.test("only writes that may still be on their way put off an idle endpoint's unlinks", async () => {
  await using server = await TimedServer.start();
  writes(server, 1, 100_000);
  await server.time(server.device.submit(CONTROL).done);
  const first = reads(server, 1, 100_000);
  server.device.submit({ endpoint: 0x02, data: new Uint8Array(1) });
  await server.run(210);
  await kill(server, first);

  const second = reads(server, 1);
  await server.time(server.device.submit(CONTROL).done);
  writes(server, 1, 100_000);
  await server.run(210);
  await kill(server, second);
  assert.equal(server.probes.length, 0);
});

Deno.test("a probe gets half a second besides the round trip, and a late answer to it is passed over", async () => {
  await using server = await TimedServer.start(100);
  server.stalled = true;
  const anchor = reads(server, 1);
  await server.run(1);
  anchor.unlink();
  await server.run(595);
  assert.equal(server.unlinks.length, 0);
  await server.run(10);
  assert.equal(server.unlinks.length, 1);
  server.stalled = false;
  await server.run(200);
  assert.deepEqual([anchor.empty, server.probes.length, server.clock.timers], [true, 1, 0]);
});

Deno.test("a flow that has only just begun is reckoned at the rate of its last round", async () => {
  await using server = await TimedServer.start(100);
  const anchor = reads(server, 2000);
  await server.run(1);
  // Bursts that have faded from the running average by the end of each round.
  const start = server.clock.now;
  Object.defineProperty(server, "pace", { get: () => (server.clock.now - start + 50) % 100 < 30 ? 0.25 : 4 });
  await kill(server, anchor);
});

Deno.test("cancelTimeout allows for written data that a slow uplink has yet to carry, on either kind of server", async () => {
  for (const script of [LINUX_HOST, {}]) {
    await using server = await TimedServer.start(0, { cancelTimeout: 500 }, script);
    const anchor = reads(server, 1);
    await server.run(500);
    server.uplink = 125;
    server.device.submit({ endpoint: 0x03, data: new Uint8Array(500_000) });
    await server.run(1);
    assertWithin(await kill(server, anchor), 3900, 4200);
    assert(await isPending(server.device.closed));
  }
});
