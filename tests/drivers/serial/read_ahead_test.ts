import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { attach } from "../../../mod.ts";
import { openSerial } from "../../../src/drivers/serial/mod.ts";
import { ReadAhead } from "../../../src/drivers/serial/read_ahead.ts";
import { pause } from "../../../src/support/timers.ts";
import { serve } from "../../../src/testing/mod.ts";
import { openTransport } from "../../../src/transport/open_transport.ts";
import { fence, noise } from "../../support/data.ts";
import { tapped } from "../../support/tap.ts";
import { VirtualClock } from "../../support/virtual_clock.ts";
import { until } from "../../support/waiting.ts";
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

/** A way to a server on which all that the client sends is late by the whole round trip. */
function delayed(address: string, roundTrip: number) {
  return async ({ signal }) => {
    const connection = await openTransport(address, signal);
    let sending = Promise.resolve();
    return {
      read: (buffer) => connection.read(buffer),
      close: () => connection.close(),
      write(data) {
        const copy = data.slice();
        sending = Promise.all([sending, pause(roundTrip)]).then(async () => {
          for (let at = 0; at < copy.length;) at += await connection.write(copy.subarray(at));
        }).catch(() => {});
        return Promise.resolve(copy.length);
      },
    };
  };
}

/** A board sends at 921,600 baud for 300 ms, 50 ms away, into a FIFO of 192 bytes. */
async function flood(name: string, open) {
  await using _clock = simulatedTime();
  const virtual = CHIPS[name]({ fifoSize: 192 });
  await using server = serve([virtual]);
  await using device = await attach(delayed(server.address, 50), "1-1");
  const errors = new Set();
  await using port = await open(device, { baudRate: 921_600, onLineError: ({ kind }) => errors.add(kind) });
  const [sent, received] = [noise(300 * 92), []];
  port.readable.pipeTo(new WritableStream({ write: (chunk) => void received.push(chunk) }));
  let lost = 0;
  for (let at = 0; at < sent.length; at += 92) {
    lost += virtual.lines[0].sendNow(sent.subarray(at, at + 92));
    await pause(1);
  }
  await until(() => Buffer.concat(received).length + lost === sent.length, "the rest of the data");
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
  await using server = serve([CHIPS.CP2102()]);
  const tap = tapped(server.address);
  await using device = await attach(tap.server, "1-1");
  await using _port = await openSerial(device, BAUD);
  assert.equal(tap.commands().filter(({ endpoint }) => endpoint === 0x81).length, 4);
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
