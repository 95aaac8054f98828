import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { attach } from "../../../mod.ts";
import { openSerial } from "../../../src/drivers/serial/mod.ts";
import { ReadAhead } from "../../../src/drivers/serial/read_ahead.ts";
import { concat } from "../../../src/support/bytes.ts";
import { pause } from "../../../src/support/timers.ts";
import { encodeRecord } from "../../../src/testing/encode_descriptors.ts";
import { Fifo } from "../../../src/testing/mod.ts";
import { PluggedDevice } from "../../../src/testing/plugged_device.ts";
import { UrbServer } from "../../../src/testing/urb_server.ts";
import { readUpTo } from "../../../src/transport/transport.ts";
import { BUS_ID_SIZE, encodeOperation, Operation, OPERATION_SIZE, RECORD_SIZE } from "../../../src/wire/operations.ts";
import { fence, noise } from "../../support/data.ts";
import { VirtualClock } from "../../support/virtual_clock.ts";
import { BAUD, CHIPS, opened } from "./fixture.ts";

/** A clock that gains a millisecond every few turns of the event loop, so that a busy machine changes no result. */
function simulatedTime() {
  const clock = new VirtualClock();
  let isRunning = true;
  const running = (async () => {
    using _ = clock;
    while (isRunning || clock.timers > 0) await clock.advance(1);
  })();
  return { [Symbol.asyncDispose]: () => (isRunning = false, running) };
}

/**
 * A server for one import. It is in memory, since a socket would run on real time, and all that the client sends is
 * late by the whole round trip.
 */
function serverAway(virtual, roundTrip: number) {
  const [commands, replies] = [new Fifo(Infinity), new Fifo(Infinity)];
  const closed = new AbortController();
  const end = (from: Fifo, send) => ({
    read: (buffer) =>
      from.take(buffer.length, closed.signal).then((data) => (buffer.set(data), data.length), () => null),
    write: (data) => (send(new Uint8Array(data)), Promise.resolve(data.length)),
    close: () => closed.abort(),
  });
  const port = new PluggedDevice(virtual, "1-1", 2);
  const greeting = concat([encodeOperation(Operation.importReply), encodeRecord(port.record).subarray(0, RECORD_SIZE)]);
  const server = end(commands, (data) => replies.put(data));
  readUpTo(server, OPERATION_SIZE + BUS_ID_SIZE).then(() => new UrbServer(port, server, greeting));
  return () => end(replies, (data) => setTimeout(() => commands.put(data), roundTrip));
}

/** A board sends at 921,600 baud for 300 ms, 50 ms away, into a FIFO of 192 bytes. */
async function flood(name: string, open) {
  await using _clock = simulatedTime();
  const virtual = CHIPS[name]({ fifoSize: 192 });
  await using device = await attach(serverAway(virtual, 50), "1-1");
  const errors = new Set();
  await using port = await open(device, { baudRate: 921_600, onLineError: ({ kind }) => errors.add(kind) });
  const [sent, received] = [noise(300 * 92), []];
  port.readable.pipeTo(new WritableStream({ write: (chunk) => void received.push(chunk) }));
  let lost = 0;
  for (let at = 0; at < sent.length; at += 92) {
    lost += virtual.lines[0].sendNow(sent.subarray(at, at + 92));
    await pause(1);
  }
  await pause(300);
  return { lost, errors: [...errors], isExact: Buffer.concat(received).equals(sent) };
}

const WHOLE = { lost: 0, errors: [], isExact: true };

for (const name of ["FT232R", "CP2102", "CH340", "PL2303HX"]) {
  Deno.test(`${name}: 921,600 baud crosses a round trip of 50 ms with no loss`, async () => {
    assert.deepEqual(await flood(name, openSerial), WHOLE);
  });
}

Deno.test("so it does when the rate is raised on an open port", async () => {
  const result = await flood("CH340", async (device, options) => {
    const port = await openSerial(device, { ...options, ...BAUD });
    await port.setLineCoding(options);
    return port;
  });
  assert.deepEqual(result, WHOLE);
});

Deno.test("with too small a bufferSize the same chip overruns, and says so", async () => {
  const { lost, errors } = await flood(
    "FT232R",
    (device, options) => openSerial(device, { ...options, bufferSize: 2048 }),
  );
  assert(lost > 0);
  assert.deepEqual(errors, ["overrun"]);
});

Deno.test("a slow line on a short link has only a few reads in flight", async () => {
  await using _clock = simulatedTime();
  await using device = await attach(serverAway(CHIPS.CP2102(), 5), "1-1");
  const read = device.read.bind(device);
  let reads = 0;
  device.read = (...args) => (reads++, read(...args));
  await using _port = await openSerial(device, BAUD);
  assert.equal(reads, 4);
});

Deno.test("a reader that stops costs a second of data at most, and flow control then holds the board back", async () => {
  await using fixture = await opened(CHIPS.CP2102(), { baudRate: 115_200, flowControl: "hardware" });
  const { line, device, port } = fixture;
  let taken = 0;
  for (let before = -1; taken > before; await fence(device), await fence(device)) {
    assert((before = taken) < 1 << 20, "It takes data without end.");
    taken += 512 - line.sendNow(new Uint8Array(512));
  }
  assert(taken >= 11_520, `It took only ${taken} bytes.`);
  assert.equal(line.signals.requestToSend, false);
  for await (const chunk of port.readable) if ((taken -= chunk.length) === 0) break;
});

Deno.test("the reads follow a chip that sends many short packets, up and down", () => {
  const readAhead = new ReadAhead({ fifoSize: 256 }, 64, () => ({ rate: 92, roundTrip: 50 }));
  const usual = readAhead.depth(0);
  for (let now = 1000; now < 1100; now += 0.125) readAhead.count(11, now);
  assert(usual < 400 && readAhead.depth(0) > 800, `${usual}, then ${readAhead.depth(0)}`);
  readAhead.count(11, 5000);
  assert.equal(readAhead.depth(0), usual);
});
