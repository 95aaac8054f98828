// How the client chooses what to ask of a server, and how that is overridden.
import assert from "node:assert/strict";
import { attach } from "../../mod.ts";
import { openHid } from "../../src/drivers/hid/mod.ts";
import { openSerial } from "../../src/drivers/serial/mod.ts";
import { hidDevice, serialDevice, serve } from "../../src/testing/mod.ts";
import { fence } from "../support/data.ts";
import { cli } from "../support/processes.ts";
import { attachedQuirky } from "../support/quirky_device.ts";
import { countRoundTrips } from "../support/round_trips.ts";
import { attached, WINDOWS_HOST } from "../support/scripted_server.ts";
import { VirtualClock } from "../support/virtual_clock.ts";
import { isPending } from "../support/waiting.ts";
import { LINUX, MODELS } from "./models.ts";
import { serveModel } from "./serve_model.ts";

const REQUEST = { requestType: 0x40, request: 1, value: 0, index: 0 };

Deno.test("true Linux, usbipd-win and the embedded server get pipelining, and Linux's imitators do not", async () => {
  const cases = [[LINUX, true, /is Linux's usbip-host/], [WINDOWS_HOST.record, true, /usbipd-win/], [
    MODELS.VIIPER,
    false,
    /an imitation of Linux's/,
  ], [{}, false, /no known kind/]] as const;
  for (const [model, pipelining, named] of cases) {
    await using server = await serveModel(model, hidDevice());
    const lines: string[] = [];
    await using device = await attach(server.address, "1-1", { log: (line) => lines.push(line) });
    await using _hid = await openHid(device);
    await fence(device);
    assert.deepEqual([device.pipelining, server.traffic.mostPending.get(0x81)], [pipelining, pipelining ? 32 : 1]);
    assert.match(lines.join(), named);
    const marks = server.traffic.commands.filter(({ startFrame }) => startFrame !== 0);
    assert.deepEqual(marks, model.path?.startsWith("/sys/devices/") ? server.traffic.commands.slice(0, 1) : []);
  }
  await using server = serve([hidDevice()]);
  await using device = await attach(server.address, "1-1");
  assert(device.pipelining);
});

Deno.test("telling Linux from an imitator costs attach one round trip", async () => {
  await using server = await serveModel({ ...LINUX, answersAtOnce: true }, serialDevice());
  await using link = countRoundTrips(server.address);
  await using _device = await attach(link.server, "1-1");
  assert.equal(link.count, 4);
});

Deno.test("pipelining overrides the choice, and so does a depth of the user's", async () => {
  for (
    const [model, options, depth, pending] of [[{}, { pipelining: true }, undefined, 32], [
      LINUX,
      { pipelining: false },
      undefined,
      1,
    ], [{}, {}, 5, 5]]
  ) {
    await using server = await serveModel(model, hidDevice());
    await using device = await attach(server.address, "1-1", options);
    await using _hid = await openHid(device, { depth });
    await fence(device);
    assert.equal(server.traffic.mostPending.get(0x81), pending);
  }
  await assert.rejects(attach("127.0.0.1:1", "1-1", { pipelining: "on" }), /pipelining must be true or false/);
});

Deno.test("a user's requests go as they are given, and the library's wait unless the pending one is being unlinked", async () => {
  await using t = await attached();
  const [first, second] = [1, 2].map(() => t.device.submit({ endpoint: 0, setup: REQUEST }));
  const clearing = t.device.clearHalt(0x81);
  const [sent] = await t.peer.take(2);
  t.peer.complete(sent);
  await first.done;
  assert(await isPending(clearing));
  assert.deepEqual(t.peer.takeArrived(), []);
  second.unlink();
  const [unlink, clear] = await t.peer.take(2);
  assert.deepEqual([unlink.kind, clear.setup[1]], ["unlink", 1]);
  t.peer.complete(clear);
  await clearing;
});

Deno.test("a request that waits for its turn ends with its timeout or with the device", async () => {
  await using t = await attached();
  t.device.submit({ endpoint: 0, setup: REQUEST });
  await assert.rejects(t.device.clearHalt(0x81, { timeout: 1 }), /timed out/);
  await Promise.all([assert.rejects(t.device.clearHalt(0x81), /disconnected/), t.device.close()]);
  assert.equal(t.peer.log.length, 1);
});

Deno.test("a link that forced pipelining has lost, and an overrun without it, name the option", async () => {
  await using zephyr = await serveModel(MODELS.Zephyr, serialDevice());
  const { code, stderr } = await cli(`serial ${zephyr.address} 1-1 --pipelining on --baud 3M --expect never`);
  assert.equal(code, 3);
  assert.match(stderr, /without --pipelining on/);

  for (const pipelining of [false, true]) {
    const virtual = serialDevice();
    await using server = serve([virtual]);
    await using device = await attach(server.address, "1-1", { pipelining });
    const { promise, resolve } = Promise.withResolvers<Error>();
    await using _port = await openSerial(device, { baudRate: 9600, onLineError: resolve });
    virtual.lines[0].fault("overrun");
    assert.equal(/pipelining: true/.test((await promise).message), !pipelining);
  }
});

Deno.test("a server that answers idle reads with nothing is asked at intervals, and data is not held up", async () => {
  const interfaces = [9, 4, 0, 0, 0, 2, 2, 1, 0, 9, 4, 1, 0, 2, 10, 0, 0, 0];
  const acm = [...interfaces, 7, 5, 0x81, 2, 64, 0, 0, 7, 5, 2, 2, 64, 0, 0];
  using clock = new VirtualClock();
  await using t = await attached({}, { descriptors: { 0x0200: [9, 2, 9 + acm.length, 0, 2, 1, 0, 0x80, 50, ...acm] } });
  t.peer.automatic = true;
  const port = await openSerial(t.device, { baudRate: 115200 });
  let data: number[] = [];
  const { write } = t.peer.transport;
  t.peer.transport.write = async (bytes) => {
    const size = await write(bytes);
    for (const read of t.peer.takeArrived()) t.peer.complete(read, { data: data.splice(0) });
    return size;
  };
  for (const read of t.peer.takeArrived()) t.peer.complete(read);
  await clock.advance(1000);
  assert(t.peer.log.length > 50 && t.peer.log.length < 150, `${t.peer.log.length} reads`);
  data = [7];
  const reading = port.read();
  await clock.advance(16);
  assert.equal(await isPending(reading), false);
  await port.close();
});

Deno.test("tries of a descriptor are spaced, so a device that fails for its first 100 ms is attached whole", async () => {
  using clock = new VirtualClock();
  const readyAt = clock.now + 100;
  const attaching = attachedQuirky({ answer: () => clock.now < readyAt && { status: -71 } });
  await clock.advance(1000);
  await using t = await attaching;
  assert.deepEqual([t.device.descriptor.usbVersion, t.device.configuration?.value], [0x0200, 1]);
});

Deno.test("a server that hangs up on an unknown bus id gives not-found, with the ids that there are", async () => {
  await using server = await serveModel(MODELS.VIIPER, hidDevice());
  await assert.rejects(attach(server.address, "9-9"), { code: "not-found", message: /it has 1-1/ });
});

Deno.test("--verbose tells the version, the server and each retry", async () => {
  await using server = serve([serialDevice()]);
  await using _holder = await attach(server.address, "1-1");
  const busy = await cli(`inspect ${server.address} 1-1 --verbose --timeout 200ms`);
  assert.match(busy.stderr, /^usbip-client \d.*, on [^]*will try again: another client has it/);
});

Deno.test("a request that is cancelled while it waits for its turn is never sent", async () => {
  await using t = await attached();
  t.device.submit({ endpoint: 0, setup: REQUEST });
  const waiting = t.device.submit({ endpoint: 0, setup: REQUEST, inTurn: true });
  const clearing = t.device.clearHalt(0x81);
  t.peer.complete(await t.peer.next());
  waiting.unlink();
  const next = await t.peer.next();
  t.peer.complete(next);
  await clearing;
  assert.deepEqual([(await waiting.done).status, next.setup[0], t.peer.log.length], ["unlinked", 0x02, 2]);
});

Deno.test("an unlink that goes out later lets the next request go too", async () => {
  using clock = new VirtualClock();
  await using t = await attached({ quietTime: 0 });
  const pending = t.device.submit({ endpoint: 0, setup: REQUEST, timeout: 1 });
  const clearing = t.device.clearHalt(0x81);
  await clock.advance(5);
  const [, unlink, clear] = t.peer.takeArrived();
  assert.deepEqual([unlink.kind, clear?.kind], ["unlink", "submit"]);
  t.peer.complete(clear);
  t.peer.confirm([unlink]);
  await clearing;
  assert.equal((await pending.done).status, "timeout");
});
