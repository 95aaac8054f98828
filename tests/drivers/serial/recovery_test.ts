// What the generic port does when transfers fail, and how it stops.
import assert from "node:assert/strict";
import { attach } from "../../../mod.ts";
import { openSerial } from "../../../src/drivers/serial/mod.ts";
import { serialDevice, Stall } from "../../../src/testing/mod.ts";
import { bytes, failedAs, fence, noise, take, text } from "../../support/data.ts";
import { configuration, endpoint, Peer } from "../../support/scripted_server.ts";
import { isPending, until } from "../../support/waiting.ts";
import { acm, attached, BAUD, CHIPS, composite, intercepting, opened } from "./fixture.ts";

const never = () => new Promise(() => {});

/** A port with two reads in flight, on a server that answers only endpoint 0 by itself. */
async function scripted() {
  const settings = [
    [9, 4, 0, 0, 0, 2, 2, 1, 0],
    [9, 4, 1, 0, 2, 10, 0, 0, 0],
    endpoint(0x81, 2, 512),
    endpoint(2, 2, 512),
  ];
  const peer = new Peer({ descriptors: { 0x0200: configuration(settings, { count: 2 }) } });
  const device = await attach(() => peer.transport, "3-7");
  const errors: string[] = [];
  const port = await openSerial(device, { ...BAUD, bufferSize: 1024, onLineError: ({ kind }) => errors.push(kind) });
  return { errors, peer, port, [Symbol.asyncDispose]: () => device.close().then(() => port.close()).catch(() => {}) };
}

/** Makes an endpoint's handler stall at the calls with these numbers, counted from 0. */
function stallAt(endpoint, handler: string, calls: number[]) {
  const original = endpoint[handler];
  let count = 0;
  endpoint[handler] = (...args) => calls.includes(count++) ? Promise.reject(new Stall()) : original(...args);
}

Deno.test("a stall of the data or the notification endpoint is cleared, again and again, and nothing is lost", async () => {
  const virtual = serialDevice();
  stallAt(virtual.interfaces[0].endpoints[0], "read", [0]);
  stallAt(virtual.interfaces[1].endpoints[0], "read", [0, 2, 3, 5, 7, 9, 11, 13]);
  await using fixture = await opened(virtual);
  const data = noise(6000);
  await fixture.line.send(data);
  assert.deepEqual(await take(fixture.port.readable, data.length), data);
  await until(async () => (await fixture.port.getSignals()).dataSetReady, "DSR");
});

Deno.test("what follows a failed read is read, in order, with what that read had", async () => {
  for (const status of [-71, -84, -62, -75, -121]) {
    await using fixture = await scripted();
    const { peer, port } = fixture;
    const [first, second] = await peer.take(2);
    peer.complete(second, { data: bytes("OK") });
    peer.complete(first, { status, data: bytes(">") });
    assert.equal(text(await take(port.readable, 3)), ">OK");
    assert.deepEqual(fixture.errors, status === -75 ? ["overrun"] : []);
    peer.complete(await peer.next(), { data: bytes("more") });
    assert.equal(text(await take(port.readable, 4)), "more");
  }
});

Deno.test("an error that persists fails the stream after a few tries, and a fresh stream reads again", async () => {
  await using fixture = await scripted();
  const { peer, port } = fixture;
  peer.complete(await peer.next(), { data: bytes("last words") });
  let isFailing = true;
  const answering = until(() => {
    for (const command of peer.takeArrived()) {
      if (command.kind === "submit") peer.complete(command, { status: -71 });
      else peer.confirm([command], 0);
    }
    return !isFailing;
  }, "the stream to fail");
  assert.equal(text(await take(port.readable, 1)), "last words");
  await assert.rejects(take(port.readable, 1), failedAs("error", -71));
  isFailing = false;
  await answering;
  assert(peer.log.length < 20, `${peer.log.length} commands`);
  const reading = take(port.readable, 4);
  peer.complete(await peer.next(), { data: bytes("back") });
  assert.equal(text(await reading), "back");
});

Deno.test("a stalled write fails its stream, and the next stream writes", async () => {
  const { control, data, written } = acm(1);
  stallAt(data.endpoints[1], "write", [0]);
  await using fixture = await opened(composite([control, data]));
  const send = (...chunks: string[]) => ReadableStream.from(chunks.map(bytes)).pipeTo(fixture.port.writable);
  await assert.rejects(send("lost", "behind the gap"), failedAs("stall"));
  await send("next");
  assert.deepEqual(written.map(text), ["next"]);
});

Deno.test("a write that the device takes only part of is reported, by close if by nothing else", async () => {
  await using fixture = await scripted();
  const { peer, port } = fixture;
  const reads = await peer.take(2);
  await port.writable.getWriter().write(bytes("abcdef"));
  peer.complete(await peer.next(), { actual: 2 });
  const closing = assert.rejects(port.close(), failedAs("short"));
  peer.confirm(await peer.take(reads.length));
  await closing;
});

Deno.test("timers run beside a loop that tries a dead port's streams for ever", async () => {
  for (
    const end of [
      ({ server, device }) => Promise.all([server.unplug("1-1"), device.closed]),
      ({ device }) => device.close(),
      ({ port }) => port.close(),
    ]
  ) {
    await using fixture = await opened(serialDevice());
    const { port } = fixture;
    await end(fixture);
    for (
      const [side, use] of [["readable", (s) => s.getReader().read()], [
        "writable",
        (s) => s.getWriter().write(bytes("x")),
      ]]
    ) {
      let hasFired = false;
      setTimeout(() => hasFired = true, 20);
      for (let rounds = 0; port[side] && !hasFired; rounds++) {
        assert(rounds < 100_000, `The loop on ${side} lets no timer run.`);
        await use(port[side]).catch(() => {});
      }
      assert(hasFired);
    }
  }
});

Deno.test("a cancel or an abort that is not awaited gives a fresh stream at once, which works", async () => {
  await using fixture = await opened(serialDevice());
  const { port } = fixture;
  for (let round = 0; round < 3; round++) void Promise.all([port.readable.cancel(), port.writable.abort()]);
  const reading = take(port.readable, 2);
  await fence(fixture.device);
  await port.writable.getWriter().write(bytes("hi"));
  assert.equal(text(await reading), "hi");
});

Deno.test("close ends a port that floods, one that takes no data, and one that answers nothing", async () => {
  const flooding = CHIPS.FT232R();
  flooding.interfaces[0].endpoints[0].read = () => new Uint8Array(64);
  await using flooded = await opened(flooding, { baudRate: 3e6 });
  await take(flooded.port.readable, 10_000);
  await flooded.port.close();

  await using stuck = await attached(CHIPS.CP2102({ board: () => ({ onData: never }) }));
  const port = await openSerial(stuck.device, BAUD);
  await port.writable.getWriter().write(noise(100));
  await assert.rejects(port.close({ timeout: 10 }), { code: "timeout", message: /still unsent after 10 ms/ });
  await (await openSerial(stuck.device, BAUD)).close();

  let isDeaf = false;
  await using deaf = await opened(intercepting(CHIPS.CH340(), (_, pass) => isDeaf ? never() : pass()));
  isDeaf = true;
  const waiting = assert.rejects(deaf.port.getSignals(), failedAs("killed"));
  await deaf.port.close();
  await waiting;
});

Deno.test("an opening that is aborted, or times out, leaves the port free", async () => {
  let isDeaf = true;
  await using fixture = await attached(intercepting(CHIPS.CH340(), (_, pass) => isDeaf ? never() : pass()));
  await assert.rejects(openSerial(fixture.device, { ...BAUD, timeout: 10 }), /did not open within 10 ms/);
  const aborter = new AbortController();
  const opening = openSerial(fixture.device, { ...BAUD, signal: aborter.signal });
  aborter.abort(new Error("enough"));
  await assert.rejects(opening, /enough/);
  isDeaf = false;
  await (await openSerial(fixture.device, BAUD)).close();
});

Deno.test("drain waits for all that a writer has queued, and a chunk may be reused once written", async () => {
  const gate = Promise.withResolvers<void>();
  const received: number[] = [];
  const board = () => ({ onData: (data) => gate.promise.then(() => received.push(...data)) });
  await using fixture = await opened(serialDevice({ board }));
  const writer = fixture.port.writable.getWriter();
  const chunk = Uint8Array.of(0);
  await writer.write(chunk);
  chunk[0] = 99;
  for (let n = 1; n < 30; n++) writer.write(Uint8Array.of(n));
  const draining = fixture.port.drain();
  await fence(fixture.device);
  assert(await isPending(draining));
  gate.resolve();
  await draining;
  assert.deepEqual(received, Array.from({ length: 30 }, (_, n) => n));
});

Deno.test("a purge drops what is unsent and unread, and so do abort and cancel, and the port goes on", async () => {
  const purge = (port) => port.purge("both");
  for (const drop of [purge, (port, writer) => Promise.all([writer.abort(), port.readable.cancel()])]) {
    let isStuck = true;
    const board = (line) => ({ onData: (data) => isStuck ? never() : line.send(data) });
    await using fixture = await opened(CHIPS.CH340({ board }), { baudRate: 1e6 });
    const { port, line } = fixture;
    const writer = port.writable.getWriter();
    for (let n = 0; n < 20; n++) writer.write(noise(10_000)).catch(() => {});
    await line.send(bytes("stale"));
    await fence(fixture.device);
    await drop(port, writer);
    isStuck = false;
    await (drop === purge ? writer : port.writable.getWriter()).write(bytes("fresh"));
    assert.equal(text(await take(port.readable, 5)), "fresh");
  }
});

Deno.test("a purge ends beside a writer that never does", async () => {
  await using fixture = await opened(CHIPS.CH340({ board: () => ({}) }), { baudRate: 3e6 });
  const stop = new AbortController();
  const endless = new ReadableStream({ pull: (controller) => controller.enqueue(bytes("more")) });
  const piping = assert.rejects(endless.pipeTo(fixture.port.writable, stop), { name: "AbortError" });
  await fence(fixture.device);
  await fixture.port.purge("output");
  stop.abort();
  await piping;
});

Deno.test("what is written during a purge goes after the chip has been purged", async () => {
  const events: string[] = [];
  const virtual = CHIPS.CP2102({ board: () => ({ onData: () => events.push("data") }) });
  await using fixture = await opened(
    intercepting(virtual, ({ request }, pass) => (request === 0x12 && events.push("purge"), pass())),
  );
  await Promise.all([fixture.port.purge("output"), fixture.port.writable.getWriter().write(bytes("x"))]);
  await fixture.port.drain();
  assert.deepEqual(events, ["purge", "data"]);
});

Deno.test("a long chunk may be reused as soon as its write resolves", async () => {
  await using fixture = await opened(CHIPS.CH340(), { baudRate: 3e6 });
  const chunk = noise(40_000);
  await fixture.port.writable.getWriter().write(chunk);
  chunk.fill(0);
  assert.deepEqual(await take(fixture.port.readable, chunk.length), noise(40_000));
});

Deno.test("a failing endpoint is tried at growing intervals, and getSignals then says that it has failed", async () => {
  const virtual = serialDevice();
  const tries: number[] = [];
  virtual.interfaces[0].endpoints[0].read = () => (tries.push(performance.now()), Promise.reject(new Stall()));
  await using fixture = await opened(virtual);
  let failure;
  await until(() => fixture.port.getSignals().then(() => false, (error) => failure = error), "it to give up");
  failedAs("stall")(failure);
  assert.equal(tries.length, 8);
  assert(tries[7] - tries[0] > 500);
});
