import assert from "node:assert/strict";
import { Anchor, type Urb } from "../../mod.ts";
import { queueReads, statuses, uncaughtDuring } from "../support/data.ts";
import { attached } from "../support/scripted_server.ts";
import { VirtualClock } from "../support/virtual_clock.ts";
import { isPending } from "../support/waiting.ts";
import { retSubmit } from "../support/wire.ts";

const READ = { endpoint: 0x81, length: 512 };

/** An anchor with `count` reads that the server has received. */
async function withReads(count: number) {
  const link = await attached();
  const anchor = new Anchor();
  const urbs = queueReads(anchor, link.device, count);
  return { ...link, anchor, urbs, submits: await link.peer.take(count) };
}

function assertHolds(anchor: Anchor, urbs: Urb[]) {
  assert.deepEqual([...anchor].map((urb) => urbs.indexOf(urb)), urbs.map((_, i) => i));
  assert.deepEqual([anchor.size, anchor.empty], [urbs.length, urbs.length === 0]);
}

Deno.test("an anchor holds URBs in order, and each leaves before its handler runs, whatever its status", async () => {
  await using t = await withReads(2);
  let sizeInHandler;
  const last = t.anchor.submit(t.device, { ...READ, onComplete: () => sizeInHandler = t.anchor.size });
  assertHolds(t.anchor, [...t.urbs, last]);
  t.peer.complete(await t.peer.next(), { status: -32 });
  await last.done;
  assert.equal(sizeInHandler, 2);
  assertHolds(t.anchor, t.urbs);
});

Deno.test("a refused submit anchors nothing, sends nothing and runs no handler", async () => {
  await using t = await withReads(0);
  let ran = false;
  assert.throws(() => t.anchor.submit(t.device, { endpoint: 0x89, length: 1, onComplete: () => ran = true }), {
    code: "invalid",
  });
  assert(await t.anchor.waitEmpty());
  assert.deepEqual([ran, t.peer.log], [false, []]);
});

Deno.test("add takes a URB in flight, refuses another anchor's, and ignores a finished one", async () => {
  await using t = await withReads(1);
  const other = new Anchor();
  assert.throws(() => other.add(t.urbs[0]), { code: "invalid", message: /another anchor/ });
  assert.throws(() => other.add({} as Urb), { code: "invalid" });
  assert.deepEqual([other.delete(t.urbs[0]), t.anchor.delete(t.urbs[0])], [false, true]);
  other.add(t.urbs[0]);
  assertHolds(other, t.urbs);
  t.peer.complete(t.submits[0]);
  await t.urbs[0].done;
  t.anchor.add(t.urbs[0]);
  assertHolds(t.anchor, []);
});

Deno.test("take gives the oldest and scuttle drops the rest, and all run on", async () => {
  await using t = await withReads(3);
  assert.equal(t.anchor.take(), t.urbs[0]);
  t.anchor.scuttle();
  assert.equal(t.anchor.take(), undefined);
  await t.anchor.kill();
  assert.deepEqual(t.peer.takeArrived(), []);
  for (const submit of t.submits) t.peer.complete(submit);
  assert.deepEqual(await statuses(t.urbs), ["ok", "ok", "ok"]);
});

Deno.test("kill sends every unlink in one write, newest first, and waits for the last answer", async () => {
  await using t = await withReads(256);
  const writes = t.peer.writes;
  const killing = t.anchor.kill();
  const unlinks = await t.peer.take(256);
  assert.equal(t.peer.writes, writes + 1);
  assert.deepEqual(unlinks.map(({ target }) => target), t.submits.map(({ seqnum }) => seqnum).reverse());
  t.peer.confirm(unlinks.slice(1));
  assert(await isPending(killing));
  t.peer.confirm(unlinks.slice(0, 1));
  await killing;
  assert.deepEqual(await statuses(t.urbs), Array(256).fill("killed"));
});

Deno.test("kill holds the lock: submits are refused, added URBs are killed, and other kills share the work", async () => {
  await using t = await withReads(1);
  const outsider = t.device.submit(READ);
  await t.peer.next();
  const kills = Promise.all([t.anchor.kill(), t.anchor.kill()]);
  assert.throws(() => t.anchor.submit(t.device, READ), { code: "locked", message: /being killed/ });
  t.anchor.add(outsider);
  t.peer.confirm(await t.peer.take(2));
  await kills;
  assert.deepEqual([await statuses([outsider]), t.peer.takeArrived()], [["killed"], []]);
  assertHolds(t.anchor, queueReads(t.anchor, t.device, 1));
});

Deno.test("kill waits even for a URB that is scuttled meanwhile", async () => {
  await using t = await withReads(1);
  const killing = t.anchor.kill();
  t.anchor.scuttle();
  assert(await isPending(killing));
  t.peer.confirm(await t.peer.take(1));
  await killing;
});

Deno.test("unlink does not wait, leaves the URBs anchored, and takes no lock", async () => {
  await using t = await withReads(2);
  t.anchor.unlink();
  assertHolds(t.anchor, t.urbs);
  const unlinks = await t.peer.take(2);
  assert.deepEqual(unlinks.map(({ target }) => target), [t.submits[1].seqnum, t.submits[0].seqnum]);
  t.anchor.delete(t.anchor.submit(t.device, READ));
  const empty = t.anchor.waitEmpty();
  assert(await isPending(empty));
  t.peer.confirm(unlinks);
  assert.deepEqual([await empty, await statuses(t.urbs)], [true, ["unlinked", "unlinked"]]);
});

Deno.test("waitEmpty gives false when its time runs out, and cancels nothing", async () => {
  await using t = await withReads(1);
  assert.equal(await t.anchor.waitEmpty(1), false);
  assert.deepEqual([t.anchor.size, t.peer.takeArrived()], [1, []]);
  await assert.rejects(t.anchor.waitEmpty(-1), { code: "invalid" });
  assert.equal(await new Anchor().waitEmpty(0), true);
});

Deno.test("a poisoned anchor refuses submits and kills what is added, until it is unpoisoned", async () => {
  await using t = await withReads(1);
  const poisoning = t.anchor.poison();
  t.peer.confirm(await t.peer.take(1));
  await poisoning;
  assert.throws(() => t.anchor.submit(t.device, READ), { code: "poisoned" });
  const outsider = t.device.submit(READ);
  t.anchor.add(outsider);
  assert.deepEqual(await statuses([...t.urbs, outsider]), ["killed", "killed"]);
  t.anchor.unpoison();
  assertHolds(t.anchor, queueReads(t.anchor, t.device, 1));
});

Deno.test("leaving the scope of await using poisons an anchor", async () => {
  await using t = await withReads(0);
  let urbs;
  {
    await using anchor = t.anchor;
    urbs = queueReads(anchor, t.device, 2);
  }
  assert.deepEqual(await statuses(urbs), ["killed", "killed"]);
  assert.throws(() => t.anchor.submit(t.device, READ), { code: "poisoned" });
});

type Link = Awaited<ReturnType<typeof withReads>>;

const LOOPS: Record<string, (t: Link) => Promise<unknown>> = {
  "onComplete": (t) =>
    new Promise((_, reject) => {
      const again = () => {
        try {
          t.anchor.submit(t.device, { ...READ, onComplete: again });
        } catch (error) {
          reject(error);
        }
      };
      again();
    }),
  "await urb.done": async (t) => {
    while (true) await t.anchor.submit(t.device, READ).done;
  },
  "await device.read, three calls deep": async (t) => {
    const inner = async () => await t.device.read(0x81, 512, { anchor: t.anchor });
    const outer = async () => await inner();
    while (true) await outer();
  },
};

for (const [name, loop] of Object.entries(LOOPS)) {
  Deno.test(`a resubmit from ${name} leaves no gap for waitEmpty, and does not slip past a kill`, async () => {
    await using t = await withReads(0);
    const ended = assert.rejects(loop(t), { code: "locked" });
    const empty = t.anchor.waitEmpty();
    for (let round = 0; round < 3; round++) {
      t.peer.complete(await t.peer.next(), { data: [round] });
      assert(await isPending(empty));
    }
    const last = await t.peer.next();
    const killing = t.anchor.kill();
    await t.peer.next();
    // The transfer wins the race, so the loop sees a success and tries to go on.
    t.peer.complete(last, { data: [9] });
    await Promise.all([killing, ended]);
    assert.deepEqual([await empty, t.peer.takeArrived()], [true, []]);
  });
}

Deno.test("a kill from inside one of the anchor's own handlers ends", async () => {
  await using t = await withReads(1);
  const killed = Promise.withResolvers();
  t.anchor.submit(t.device, { ...READ, onComplete: () => killed.resolve(t.anchor.kill()) });
  t.peer.complete(await t.peer.next());
  t.peer.confirm(await t.peer.take(1));
  await killed.promise;
  assert.deepEqual(await statuses(t.urbs), ["killed"]);
});

Deno.test("a handler that throws is reported and harms no other URB; a refused resubmit is not reported", async () => {
  await using t = await withReads(0);
  const poisoned = new Anchor();
  await poisoned.poison();
  const locked = new Anchor();
  queueReads(locked, t.device, 1);
  await t.peer.next();
  void locked.drain(Infinity);
  const errors = await uncaughtDuring(async () => {
    const urbs = [
      () => assert.fail("sync bug"),
      () => Promise.reject(new Error("async bug")),
      () => poisoned.submit(t.device, READ),
      () => locked.submit(t.device, READ),
    ].map((onComplete) => t.anchor.submit(t.device, { ...READ, onComplete }));
    t.peer.send(...(await t.peer.take(4)).map(({ seqnum }) => retSubmit(seqnum)));
    assert.deepEqual(await statuses(urbs), ["ok", "ok", "ok", "ok"]);
    await t.anchor.waitEmpty();
  });
  assert.deepEqual(errors.map((error) => (error as Error).message), ["sync bug", "async bug"]);
});

Deno.test("no handler runs inside submit, unlink, kill or close", async () => {
  await using t = await withReads(0);
  let handled = 0;
  const request = { ...READ, onComplete: () => handled++ };
  const urbs = [request, request, request, { ...request, signal: AbortSignal.abort() }].map((r) => t.device.submit(r));
  urbs[0].unlink();
  urbs[1].kill();
  t.device.close();
  assert.equal(handled, 0);
  assert.deepEqual(await statuses(urbs), ["unlinked", "killed", "disconnected", "unlinked"]);
  assert.equal(handled, 4);
});

Deno.test("drain lets URBs finish by themselves under the lock, and sends no unlink if all do", async () => {
  await using t = await withReads(2);
  const draining = t.anchor.drain(Infinity);
  assert.throws(() => t.anchor.submit(t.device, READ), { code: "locked" });
  for (const submit of t.submits) t.peer.complete(submit, { data: [1] });
  await draining;
  assert.deepEqual([await statuses(t.urbs), t.peer.takeArrived()], [["ok", "ok"], []]);
});

Deno.test("drain kills only what stays pending", async () => {
  await using t = await withReads(2);
  const draining = t.anchor.drain(1);
  t.peer.complete(t.submits[0]);
  const unlink = await t.peer.next();
  assert.equal(unlink.target, t.submits[1].seqnum);
  t.peer.confirm([unlink]);
  await draining;
  assert.deepEqual(await statuses(t.urbs), ["ok", "killed"]);
});

Deno.test("drain waits for as long as URBs keep finishing, and kills after 100 ms with none", async () => {
  using clock = new VirtualClock();
  await using t = await withReads(4);
  const draining = t.anchor.drain();
  for (const submit of t.submits.slice(0, 3)) {
    t.peer.complete(submit);
    await clock.advance(100);
  }
  await clock.advance(99);
  assert.deepEqual(t.peer.takeArrived(), []);
  await clock.advance(1);
  t.peer.confirm(t.peer.takeArrived());
  await draining;
  assert.deepEqual(await statuses(t.urbs), ["ok", "ok", "ok", "killed"]);
  await assert.rejects(t.anchor.drain(-1), { code: "invalid", message: /The quiet time/ });
  assertHolds(t.anchor, queueReads(t.anchor, t.device, 1));
});

Deno.test("drain leaves alone what comes after its own lock, even under a newer one", async () => {
  await using t = await withReads(1);
  const first = t.anchor.drain(Infinity);
  const next = t.anchor.kill().then(() => ({
    urbs: queueReads(t.anchor, t.device, 1),
    draining: t.anchor.drain(Infinity),
  }));
  t.peer.confirm(await t.peer.take(1));
  const { urbs, draining } = await next;
  assert(!await isPending(first));
  t.peer.complete(await t.peer.next());
  await draining;
  assert.deepEqual([await statuses(urbs), t.peer.takeArrived()], [["ok"], []]);
});

Deno.test("waitEmpty gives true if the anchor is empty when its time runs out", async () => {
  using clock = new VirtualClock();
  const waiting = new Anchor().waitEmpty(1);
  clock.step();
  assert.equal(await waiting, true);
  assert(!await isPending(waiting));
});

Deno.test("an anchor takes anything that submits", async () => {
  await using t = await withReads(0);
  const urb = t.anchor.submit({ submit: (request) => t.device.submit({ ...request, length: 7 }) }, READ);
  assertHolds(t.anchor, [urb]);
  assert.equal((await t.peer.next()).length, 7);
});
