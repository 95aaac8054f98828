// What a purge, an abort and a close keep, drop and wait for.
import assert from "node:assert/strict";
import { setTimeout as realPause } from "node:timers/promises";
import { attach } from "../../../mod.ts";
import { openSerial } from "../../../src/drivers/serial/mod.ts";
import { serialDevice } from "../../../src/testing/mod.ts";
import { bytes, fence, noise, take, text } from "../../support/data.ts";
import { configuration, endpoint, Peer } from "../../support/scripted_server.ts";
import { VirtualClock } from "../../support/virtual_clock.ts";
import { isPending } from "../../support/waiting.ts";
import { acm, BAUD, CHIPS, composite, opened } from "./fixture.ts";

/** Ways to give a read up, once `started` has resolved. */
const GIVING_UP = [
  async (stream, started) => {
    const reader = stream.getReader();
    const reading = assert.rejects(reader.read(), TypeError);
    await started();
    reader.releaseLock();
    await reading;
  },
  async (stream, started) => {
    const stop = new AbortController();
    const piping = stream.pipeTo(new WritableStream(), { signal: stop.signal, preventCancel: true });
    await started();
    stop.abort();
    await assert.rejects(piping, { name: "AbortError" });
  },
];

/** Ways to read next. All but the first take the lock long before they read. */
const READING = [
  (stream) => () => stream.getReader().read(),
  (stream, reader = stream.getReader()) => () => reader.read(),
  (stream, values = stream.values()) => () => values.next(),
  (stream, values = stream[Symbol.asyncIterator]()) => () => values.next(),
];

Deno.test("what arrives after a read was given up is kept for the next, and within a purge's reach", async () => {
  for (const giveUp of GIVING_UP) {
    for (const prepare of READING) {
      for (const purges of [true, false]) {
        await using fixture = await opened(serialDevice());
        const { port, line, device } = fixture;
        await giveUp(port.readable, () => fence(device));
        const read = prepare(port.readable);
        for (const n of [1, 2]) await line.send(Uint8Array.of(n)).then(() => fence(device));
        if (purges) await port.purge("input");
        const reading = read();
        await line.send(Uint8Array.of(3));
        assert.deepEqual((await reading).value, Uint8Array.of(purges ? 3 : 1));
      }
    }
  }
});

Deno.test("a read is served though the one before was given up, or a second reader was refused", async () => {
  await using fixture = await opened(serialDevice());
  const { port, line, device } = fixture;
  await GIVING_UP[0](port.readable, () => fence(device));
  const reader = port.readable.getReader();
  for (const word of ["first", "second"]) {
    const reading = reader.read();
    await fence(device);
    assert.throws(() => port.readable.getReader(), TypeError);
    await line.send(bytes(word));
    assert.equal(text((await reading).value), word);
  }
});

Deno.test("a purge drops a line error that came after a read was given up", async () => {
  await using fixture = await opened(serialDevice(), { failOnLineError: true });
  const { port, line, device } = fixture;
  const { readable } = port;
  await GIVING_UP[0](readable, () => fence(device));
  line.fault("break");
  for (let n = 0; n < 3; n++) await fence(device);
  await port.purge("input");
  await line.send(bytes("ok"));
  assert.equal(text(await take(readable, 2)), "ok");
});

/**
 * A port with these writes in flight. The device takes none until `flow` has resolved, and then each after a moment.
 */
async function writing(sizes: number[], flow: () => unknown = () => {}) {
  const { control, data } = acm(1);
  const taken: number[] = [];
  data.endpoints[1].write = async (chunk, signal) => {
    await flow();
    await realPause(2, undefined, { signal });
    taken.push(chunk.length);
  };
  const fixture = await opened(composite([control, data]));
  const writer = fixture.port.writable.getWriter();
  for (const size of sizes) await writer.write(noise(size));
  return { ...fixture, writer, taken };
}

Deno.test("an abort lets the writes in flight finish, and a drain or a close waits for them", async () => {
  // An abort gives up on writes that stand still. With the clock stopped, a slow machine cannot look like that.
  using _clock = new VirtualClock();
  for (const wait of [(_, aborting) => aborting, (port) => port.drain(), (port) => port.close()]) {
    await using fixture = await writing([1, 2, 3, 4, 5, 6]);
    await wait(fixture.port, fixture.writer.abort());
    assert.deepEqual(fixture.taken, [1, 2, 3, 4, 5, 6]);
  }
});

Deno.test("an abort does not part whole packets from the empty one that ends them", async () => {
  using _clock = new VirtualClock();
  await using fixture = await writing([1, 512, 512, 512, 512]);
  await fixture.writer.abort();
  assert.deepEqual(fixture.taken, [1, 512, 0, 512, 0, 512, 0, 512, 0]);
});

Deno.test("a purge drops the writes that an abort would let finish", async () => {
  const gate = Promise.withResolvers<void>();
  await using fixture = await writing([1, 2, 3], () => gate.promise);
  await fence(fixture.device);
  const ending = Promise.all([fixture.writer.abort(), fixture.port.purge("output")]);
  await fence(fixture.device);
  gate.resolve();
  await ending;
  assert.deepEqual(fixture.taken, []);
});

Deno.test("a write that fails during an abort takes those behind it along", async () => {
  await using fixture = await scripted();
  const { peer, port } = fixture;
  const writer = port.writable.getWriter();
  for (const word of ["lost", "behind the gap"]) await writer.write(bytes(word));
  const [first] = await peer.take(2);
  const fired = await timersFiredDuring(async () => {
    const aborting = writer.abort();
    peer.complete(first, { status: -71 });
    peer.confirm(await peer.take(1));
    await aborting;
  });
  assert.equal(fired, 0);
});

Deno.test("a method that serves as a callback passes over what it is handed, but not over bad options", async () => {
  for (const stray of ["done", 0, null, true, [1], new Event("abort"), { success: true, code: 0, signal: null }]) {
    await using fixture = await opened(serialDevice());
    const { port, line } = fixture;
    await port.setLineCoding({ baudRate: 300 }, stray);
    assert.equal(line.settings.baudRate, 300);
    await port.setSignals({ requestToSend: false }, stray);
    assert.equal((await port.getSignals(stray)).clearToSend, true);
    for (const bad of [{ timeout: -1 }, { signal: "x" }, new AbortController().signal]) {
      await assert.rejects(port.close(bad), { code: "invalid" });
    }
    await Promise.resolve(stray).then(port.close.bind(port));
    await assert.rejects(port.getSignals(), { code: "closed" });
  }
});

Deno.test("closing waits for no timer, whether the device talks or not", async () => {
  for (const make of [serialDevice, CHIPS.FT232R, CHIPS.CP2102]) {
    await using fixture = await opened(make(), { onSignals() {} });
    await fixture.line.send(bytes("a line\n"));
    assert.equal(await timersFiredDuring(() => fixture.port.close()), 0);
  }
});

Deno.test("closing kills the reads of data and of notifications together", async () => {
  await using fixture = await scripted();
  const closing = fixture.port.close();
  fixture.peer.confirm(await fixture.peer.take(4));
  await closing;
});

Deno.test("a cancel drops only what came before it, and not what beats its unlinks", async () => {
  await using fixture = await scripted();
  const { peer, port } = fixture;
  const [first, second] = peer.log.filter(({ endpoint }) => endpoint === 0x81);
  peer.complete(first, { data: bytes("old") });
  await peer.take(1);
  const cancelling = port.readable.cancel();
  const unlinks = await peer.take(2);
  peer.complete(second, { data: bytes("new") });
  peer.confirm(unlinks.filter(({ target }) => target !== second.seqnum));
  await cancelling;
  const reading = port.readable.getReader().read();
  assert.equal(await isPending(reading), false);
  assert.equal(text((await reading).value), "new");
});

/** A port whose four reads have been taken, on a server that answers only endpoint 0 by itself. */
async function scripted() {
  const control = [[9, 4, 0, 0, 1, 2, 2, 1, 0], endpoint(0x83, 3, 16)];
  const data = [[9, 4, 1, 0, 2, 10, 0, 0, 0], endpoint(0x81, 2, 512), endpoint(2, 2, 512)];
  const peer = new Peer({ descriptors: { 0x0200: configuration([...control, ...data], { count: 2 }) } });
  const device = await attach(() => peer.transport, "3-7", { pipelining: true });
  const port = await openSerial(device, { ...BAUD, bufferSize: 1024 });
  await peer.take(4);
  return { peer, port, [Symbol.asyncDispose]: () => device.close().then(() => port.close()).catch(() => {}) };
}

/** Of those that the driver or an anchor starts meanwhile, but for the polling that goes on beside. */
async function timersFiredDuring(work: () => Promise<unknown>): Promise<number> {
  const original = globalThis.setTimeout;
  let fired = 0;
  globalThis.setTimeout = (callback, delay) => {
    const { stack } = new Error();
    const counts = /src\/(drivers|anchor)\//.test(stack) && !stack.includes("line_monitor");
    return original(() => (fired += Number(counts), callback()), delay);
  };
  await work().finally(() => globalThis.setTimeout = original);
  return fired;
}
