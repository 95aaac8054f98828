import assert from "node:assert/strict";
import { getEventListeners } from "node:events";
import { Anchor, type AttachOptions } from "../../mod.ts";
import { fence, queueReads, statuses } from "../support/data.ts";
import { attached, DEVICE_DESCRIPTOR } from "../support/scripted_server.ts";
import { VirtualClock } from "../support/virtual_clock.ts";
import { isPending } from "../support/waiting.ts";
import { retSubmit, retUnlink } from "../support/wire.ts";

const DATA = Uint8Array.of(1, 2, 3);

/** One read, whose CMD_SUBMIT and CMD_UNLINK have both reached the server. */
async function racing(options: AttachOptions = { cancelTimeout: Infinity }) {
  const link = await attached(options);
  const { device, peer } = link;
  const anchor = new Anchor();
  const buffer = new Uint8Array(512);
  let finishes = 0;
  const urb = anchor.submit(device, { endpoint: 0x81, buffer, onComplete: () => finishes++ });
  const submit = await peer.next();
  const killing = anchor.kill();
  const unlink = await peer.next();
  assert.deepEqual([unlink.kind, unlink.target, unlink.deviceId], ["unlink", submit.seqnum, submit.deviceId]);
  return {
    ...link,
    buffer,
    killing,
    submitReply: (status = 0, data = DATA) => retSubmit(submit.seqnum, { status, data }),
    unlinkReply: (status: number) => retUnlink(unlink.seqnum, status),
    victimReply: (status: number) => retUnlink(submit.seqnum, status),
    /** The kill has ended with this result, once, and the connection is still in step. */
    async expect(status: string, data = new Uint8Array()) {
      await killing;
      const completion = await urb.done;
      assert.deepEqual([completion.status, completion.data], [status, data]);
      peer.automatic = true;
      await fence(device);
      assert.equal(finishes, 1);
    },
  };
}

for (const status of [-104, -54, -32, -71, -108, -121, 1]) {
  Deno.test(`RET_UNLINK(${status}) alone finishes the URB as cancelled`, async () => {
    await using t = await racing();
    t.peer.send(t.unlinkReply(status));
    await t.expect("killed");
  });

  Deno.test(`a RET_SUBMIT after RET_UNLINK(${status}) is passed over, and leaves the buffer alone`, async () => {
    await using t = await racing();
    t.peer.send(t.unlinkReply(status), t.submitReply());
    await t.expect("killed");
    assert.deepEqual(t.buffer, new Uint8Array(512));
  });
}

for (const tooLate of [0, -22]) {
  Deno.test(`RET_SUBMIT and then RET_UNLINK(${tooLate}) delivers the data`, async () => {
    await using t = await racing();
    t.peer.send(t.submitReply(), t.unlinkReply(tooLate));
    await t.expect("ok", DATA);
  });

  Deno.test(`RET_UNLINK(${tooLate}) and then RET_SUBMIT delivers the data`, async () => {
    await using t = await racing();
    t.peer.send(t.unlinkReply(tooLate));
    const probe = await t.peer.next();
    assert(await isPending(t.killing));
    t.peer.send(t.submitReply(), retSubmit(probe.seqnum, { data: DEVICE_DESCRIPTOR }));
    await t.expect("ok", DATA);
  });

  Deno.test(`RET_UNLINK(${tooLate}) alone is a cancel once a probe is answered, never an empty success`, async () => {
    await using t = await racing();
    t.peer.send(t.unlinkReply(tooLate));
    const probe = await t.peer.next();
    assert.deepEqual(probe.setup, [0x80, 6, 0, 1, 0, 0, 18, 0]);
    t.peer.complete(probe, { data: DEVICE_DESCRIPTOR });
    await t.killing;
    // A threaded server can send it even after that.
    t.peer.send(t.submitReply());
    await t.expect("killed");
  });
}

Deno.test("a kill does not wait for a withheld RET_UNLINK, and accepts it later", async () => {
  await using t = await racing();
  t.peer.send(t.submitReply());
  await t.expect("ok", DATA);
  t.peer.send(t.unlinkReply(0));
  await t.expect("ok", DATA);
});

Deno.test("a failed transfer that wins the race keeps its status and data", async () => {
  await using t = await racing();
  t.peer.send(t.submitReply(-32));
  await t.expect("stall", DATA);
});

Deno.test("a RET_SUBMIT that confirms the cancel keeps its partial data", async () => {
  await using t = await racing();
  t.peer.send(t.submitReply(-104));
  await t.expect("killed", DATA);
});

Deno.test("an answer that waits for other traffic is shaken loose by a probe", async () => {
  await using t = await racing({ cancelTimeout: 40 });
  const probe = await t.peer.next();
  t.peer.send(t.unlinkReply(-104), retSubmit(probe.seqnum, { data: DEVICE_DESCRIPTOR }));
  await t.expect("killed");
});

Deno.test("RET_UNLINK(0) whose probe is never answered is a cancel at the deadline", async () => {
  await using t = await racing({ cancelTimeout: 20 });
  t.peer.send(t.unlinkReply(0));
  await t.expect("killed");
});

Deno.test("a cancel with no answer closes the connection, and every URB finishes", async () => {
  await using t = await racing({ cancelTimeout: 20 });
  const bystander = t.device.submit({ endpoint: 0x83, length: 8 });
  await t.killing;
  assert.equal((await bystander.done).status, "disconnected");
  const cause = await t.device.closed;
  assert.equal(cause?.code, "timeout");
  assert.match(cause.message, /did not answer a cancel within 20 ms/);
  assert(t.peer.closedByClient);
});

Deno.test("a reply that stops halfway cannot hold a kill up", async () => {
  await using t = await racing({ cancelTimeout: 20 });
  t.peer.send(t.unlinkReply(0), t.submitReply().subarray(0, 49));
  await t.killing;
  assert.equal((await t.device.closed)?.code, "timeout");
});

Deno.test("the first cancel decides the status, and one CMD_UNLINK goes out", async () => {
  await using t = await attached();
  const anchor = new Anchor();
  const controller = new AbortController();
  const [urb] = queueReads(anchor, t.device, 1, { signal: controller.signal, timeout: 1 });
  const [, unlink] = await t.peer.take(2);
  urb.unlink();
  controller.abort();
  const kills = Promise.all([urb.kill(), anchor.kill()]);
  assert(await isPending(kills));
  t.peer.confirm([unlink]);
  assert.deepEqual([(await kills)[0].status, t.peer.takeArrived()], ["timeout", []]);
});

Deno.test("a URB that is cancelled before it is written never reaches the server", async () => {
  await using t = await attached();
  const anchor = new Anchor();
  const urbs = queueReads(anchor, t.device, 3);
  await anchor.kill();
  assert.deepEqual([await statuses(urbs), t.peer.log], [["killed", "killed", "killed"], []]);
});

Deno.test("a kill ends even if the server has stopped reading", async () => {
  await using t = await attached({ cancelTimeout: 20 });
  const anchor = new Anchor();
  t.peer.writeGate = new Promise(() => {});
  const urbs = Array.from({ length: 4 }, () => anchor.submit(t.device, { endpoint: 2, data: new Uint8Array(1 << 20) }));
  assert(await isPending(urbs[0].done));
  await anchor.kill();
  assert.deepEqual(await statuses(urbs), Array(4).fill("killed"));
});

Deno.test("what is remembered of cancelled URBs is bounded: the oldest are forgotten", async () => {
  await using t = await attached();
  const anchor = new Anchor();
  const cancelled = [];
  for (let round = 0; round < 100; round++) {
    queueReads(anchor, t.device, 100);
    cancelled.push(...await t.peer.take(100));
    const killing = anchor.kill();
    t.peer.confirm(await t.peer.take(100));
    await killing;
  }
  t.peer.automatic = true;
  t.peer.complete(cancelled.at(-4000)!, { data: DATA });
  await fence(t.device);
  t.peer.complete(cancelled[0], { data: DATA });
  assert.match((await t.device.closed)!.message, /unknown sequence number/);
});

Deno.test("each packet of a cancelled isochronous URB shares its fate", async () => {
  await using t = await attached();
  const urb = t.device.submit({ endpoint: 0x84, packets: [4, 4] });
  await t.peer.next();
  urb.unlink();
  t.peer.confirm(await t.peer.take(1));
  const packets = (await urb.done).packets!.map(({ status, actualLength }) => [status, actualLength]);
  assert.deepEqual(packets, [["unlinked", 0], ["unlinked", 0]]);
});

Deno.test("RET_UNLINKs are accepted however many were withheld", async () => {
  await using t = await attached();
  const anchor = new Anchor();
  const withheld = [];
  for (let round = 0; round < 100; round++) {
    queueReads(anchor, t.device, 100);
    const submits = await t.peer.take(100);
    const killing = anchor.kill();
    withheld.push(...await t.peer.take(100));
    for (const submit of submits) t.peer.complete(submit);
    await killing;
  }
  t.peer.confirm(withheld, 0);
  t.peer.automatic = true;
  await fence(t.device);
  assert(await isPending(t.device.closed));
});

Deno.test("a signal that has aborted already sends nothing", async () => {
  await using t = await attached();
  const signal = AbortSignal.abort(new Error("too late"));
  assert.equal((await t.device.submit({ endpoint: 0x81, length: 8, signal }).done).status, "unlinked");
  await assert.rejects(t.device.write(0x02, DATA, { signal }), /too late/);
  assert.deepEqual([t.peer.log, getEventListeners(signal, "abort")], [[], []]);
});

Deno.test("a signal shared by many URBs has one listener, unlinks newest first, and is left clean", async () => {
  await using t = await attached();
  const controller = new AbortController();
  const { signal } = controller;
  const listeners = () => getEventListeners(signal, "abort").length;
  const finished = queueReads(new Anchor(), t.device, 1000, { signal });
  assert.equal(listeners(), 1);
  for (const submit of await t.peer.take(1000)) t.peer.complete(submit);
  await statuses(finished);
  assert.equal(listeners(), 0);

  const urbs = queueReads(new Anchor(), t.device, 3, { signal });
  const submits = await t.peer.take(3);
  controller.abort();
  const unlinks = await t.peer.take(3);
  assert.deepEqual(unlinks.map(({ target }) => target), submits.map(({ seqnum }) => seqnum).reverse());
  t.peer.confirm(unlinks);
  assert.deepEqual([await statuses(urbs), listeners()], [["unlinked", "unlinked", "unlinked"], 0]);
});

Deno.test("a read that is aborted too late gives its data", async () => {
  await using t = await attached();
  const controller = new AbortController();
  const reading = t.device.read(0x81, 512, { signal: controller.signal });
  const submit = await t.peer.next();
  controller.abort();
  t.peer.complete(submit, { data: DATA });
  assert.deepEqual(await reading, DATA);
});

for (const [status, outcome] of [[-104, "cancelled"], [0, "in doubt"]] as const) {
  Deno.test(`RET_UNLINK(${status}) with its victim's sequence number leaves the URB ${outcome}`, async () => {
    await using t = await racing();
    t.peer.send(t.victimReply(status));
    if (status === 0) t.peer.complete(await t.peer.next());
    await t.expect("killed");
    t.peer.send(t.victimReply(status), t.unlinkReply(status), t.submitReply());
    await t.expect("killed");
  });
}

Deno.test("a RET_UNLINK that fits no unlink is passed over", async () => {
  await using t = await attached({ quietTime: Infinity });
  const urbs = queueReads(new Anchor(), t.device, 2);
  const submits = await t.peer.take(2);
  urbs[1].unlink();
  t.peer.send(...[0, 0x7777, ...submits.map(({ seqnum }) => seqnum)].map((seqnum) => retUnlink(seqnum, -104)));
  for (const submit of submits) t.peer.complete(submit, { data: DATA });
  assert.deepEqual(await statuses(urbs), ["ok", "ok"]);
  assert(await isPending(t.device.closed));
});

Deno.test("a RET_SUBMIT with an unlink's sequence number is a protocol error", async () => {
  await using t = await racing();
  t.peer.complete(t.peer.log[1]);
  assert.equal((await t.device.closed)?.code, "protocol");
});

Deno.test("no unlink goes out for a URB that finishes while the unlink waits to be written", async () => {
  await using t = await attached();
  const [urb] = queueReads(new Anchor(), t.device, 1);
  const submit = await t.peer.next();
  const gate = Promise.withResolvers<void>();
  t.peer.writeGate = gate.promise;
  assert(await isPending(t.device.submit({ endpoint: 0x83, length: 8 }).done));
  urb.unlink();
  t.peer.complete(submit);
  await urb.done;
  gate.resolve();
  t.device.submit({ endpoint: 0x83, length: 8 });
  assert.deepEqual((await t.peer.take(2)).map(({ kind }) => kind), ["submit", "submit"]);
});

Deno.test("cancelTimeout does not run while the unlink waits behind a write that is moving", async () => {
  using clock = new VirtualClock();
  await using t = await attached({ cancelTimeout: 100 }, { writeLimit: 30_000 });
  let gate = Promise.withResolvers<void>();
  t.peer.writeGate = gate.promise;
  const urb = t.device.submit({ endpoint: 0x02, data: new Uint8Array(400_000), timeout: 1 });
  while (t.peer.log.length < 2) {
    await clock.advance(40);
    gate.resolve();
    t.peer.writeGate = (gate = Promise.withResolvers()).promise;
    assert(await isPending(urb.done));
  }
  t.peer.confirm([t.peer.log[1]]);
  assert.equal((await urb.done).status, "timeout");
  assert(await isPending(t.device.closed));
});

Deno.test("answers to probes do not put off the deadline of a cancel", async () => {
  using clock = new VirtualClock();
  await using t = await racing({ cancelTimeout: 100, keepAlive: 10 });
  t.peer.automatic = true;
  await clock.advance(99);
  assert(await isPending(t.killing));
  await clock.advance(1);
  assert.match((await t.device.closed)!.message, /did not answer a cancel/);
});

Deno.test("a URB in doubt is cancelled at the deadline, though its probe hangs and other replies keep coming", async () => {
  using clock = new VirtualClock();
  await using t = await racing({ cancelTimeout: 100 });
  t.peer.send(t.unlinkReply(0));
  await t.peer.next();
  for (const isLast of [false, true]) {
    t.peer.send(retUnlink(0x7777, 0));
    await clock.advance(50);
    assert.equal(await isPending(t.killing), !isLast);
  }
  await t.expect("killed");
});

Deno.test("each batch of cancels has a deadline of its own", async () => {
  using clock = new VirtualClock();
  await using t = await attached({ cancelTimeout: 100 });
  const urbs = queueReads(new Anchor(), t.device, 2);
  await t.peer.take(2);
  urbs[0].unlink();
  const first = await t.peer.next();
  await clock.advance(40);
  urbs[1].unlink();
  t.peer.confirm([first]);
  await clock.advance(149);
  assert(await isPending(t.device.closed));
  await clock.advance(1);
  assert(!await isPending(t.device.closed));
});

Deno.test("a cancel from a handler has a deadline, though the batch that it would join has just ended", async () => {
  await using t = await attached({ cancelTimeout: 20 });
  const urbs = [1, 2].map((next) =>
    t.device.submit({ endpoint: 0x81, length: 8, onComplete: () => urbs[next].unlink() })
  );
  urbs.push(t.device.submit({ endpoint: 0x81, length: 8 }));
  t.peer.send(...(await t.peer.take(3)).slice(0, 2).map(({ seqnum }) => retSubmit(seqnum)));
  assert.equal((await t.device.closed)?.code, "timeout");
});

Deno.test("a batch keeps its deadline until the last of its cancels is answered", async () => {
  using clock = new VirtualClock();
  await using t = await attached({ cancelTimeout: 100 });
  const anchor = new Anchor();
  queueReads(anchor, t.device, 2);
  await t.peer.take(2);
  anchor.unlink();
  t.peer.confirm((await t.peer.take(2)).slice(1));
  await clock.advance(150);
  assert(anchor.empty);
});
