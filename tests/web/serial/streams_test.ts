import assert from "node:assert/strict";
import { pause } from "../../../src/support/timers.ts";
import { cp210xDevice, serialDevice, serve, Stall } from "../../../src/testing/mod.ts";
import { createSerial } from "../../../src/web/serial/mod.ts";
import { bytes, noise, take, text } from "../../support/data.ts";
import { tapped } from "../../support/tap.ts";
import { isPending, until } from "../../support/waiting.ts";
import { rejectsAs } from "../support.ts";
import { opened, stuckBoard, USUAL } from "./fixture.ts";

const CP210X_PURGE = 0x12;

Deno.test("the streams are null unless the port is open, and stay the same while they last", async () => {
  await using fixture = await opened();
  const { port } = fixture;
  const { readable, writable } = port;
  assert(readable instanceof ReadableStream && writable instanceof WritableStream);
  assert(port.readable === readable && port.writable === writable);
  await port.close();
  assert.deepEqual([port.readable, port.writable], [null, null]);
  assert.equal((await readable.getReader().read()).done, true);
  await rejectsAs("InvalidStateError", writable.getWriter().write(bytes("late")));
});

Deno.test("any kind of buffer is written, as it was at its turn, and bufferSize bounds a chunk", async () => {
  await using fixture = await opened(serialDevice(), { bufferSize: 3 });
  const writer = fixture.port.writable!.getWriter();
  assert.equal(writer.desiredSize, 3);
  const source = bytes("abcdefgh");
  for (const chunk of [source.buffer, new DataView(source.buffer, 6), new ArrayBuffer(0)]) await writer.write(chunk);
  source.fill(0);
  const reader = fixture.port.readable!.getReader();
  const chunks = [];
  while (chunks.join("").length < 10) chunks.push(text((await reader.read()).value!));
  assert.equal(chunks.join(""), "abcdefghgh");
  assert(chunks.every(({ length }) => length <= 3));
});

Deno.test("a chunk that is no buffer is a TypeError, and the next stream writes", async () => {
  await using fixture = await opened();
  const { port } = fixture;
  await assert.rejects(port.writable!.getWriter().write("text" as never), TypeError);
  await port.writable!.getWriter().write(bytes("ok"));
  assert.equal(text(await take(port.readable!, 2)), "ok");
});

Deno.test("a BYOB reader gets every byte, in views of any size", async () => {
  await using fixture = await opened();
  const data = noise(100_000);
  const sending = ReadableStream.from([data]).pipeTo(fixture.port.writable!);
  const reader = fixture.port.readable!.getReader({ mode: "byob" });
  let buffer = new ArrayBuffer(data.length);
  for (let at = 0, size = 1; at < data.length; size = size * 7 % 1000) {
    const { value } = await reader.read(new Uint8Array(buffer, at, Math.min(size, data.length - at)));
    [buffer, at] = [value!.buffer, at + value!.length];
  }
  assert.deepEqual(new Uint8Array(buffer), data);
  await sending;
});

Deno.test("a reader that lets go in the middle of a read loses nothing", async () => {
  await using fixture = await opened();
  const { port, line } = fixture;
  const reader = port.readable!.getReader();
  const abandoned = assert.rejects(reader.read(), TypeError);
  await port.getSignals();
  reader.releaseLock();
  await Promise.all([abandoned, line.send(bytes("kept"))]);
  assert.equal(text(await take(port.readable!, 4)), "kept");
});

Deno.test("cancelling discards what has been received, and a fresh stream reads on", async () => {
  await using fixture = await opened(serialDevice(), { bufferSize: 2 });
  const { port, line } = fixture;
  const first = port.readable!;
  await line.send(bytes("stale"));
  await take(first, 2);
  const cancelling = first.cancel();
  assert.notEqual(port.readable, first);
  await cancelling;
  await line.send(bytes("fresh"));
  assert.equal(text(await take(port.readable!, 5)), "fresh");
});

Deno.test("cancelling and aborting empty the chip's buffers too", async () => {
  const device = cp210xDevice();
  const purges: number[] = [];
  const control: typeof device.control = (request, signal) => {
    if (request.request === CP210X_PURGE) purges.push(request.value);
    return device.control!(request, signal);
  };
  await using fixture = await opened({ ...device, control });
  purges.length = 0;
  await fixture.port.readable!.cancel();
  await fixture.port.writable!.abort();
  assert.deepEqual(purges, [0x0a, 0x05]);
});

for (
  const [fault, name] of [
    ["break", "BreakError"],
    ["parity", "ParityError"],
    ["framing", "FramingError"],
    ["overrun", "BufferOverrunError"],
  ] as const
) {
  Deno.test(`a ${name} ends one stream, and the next reads on`, async () => {
    await using fixture = await opened(serialDevice(), { parity: "even" });
    const { port, line } = fixture;
    const reading = port.readable!.getReader().read();
    line.fault(fault);
    await rejectsAs(name, reading);
    await line.send(bytes("on"));
    assert.equal(text(await take(port.readable!, 2)), "on");
  });
}

Deno.test("a write that the device refuses is an UnknownError, and the port stays usable", async () => {
  let refusals = 1;
  const board = (line: { send(data: Uint8Array): unknown }) => ({
    onData(data: Uint8Array) {
      if (refusals-- > 0) throw new Stall();
      return line.send(data);
    },
  });
  await using fixture = await opened(serialDevice({ board }));
  const { port } = fixture;
  await rejectsAs("UnknownError", ReadableStream.from([bytes("lost")]).pipeTo(port.writable!));
  await port.writable!.getWriter().write(bytes("ok"));
  assert.equal(text(await take(port.readable!, 2)), "ok");
});

Deno.test("a large write, and closing the stream, wait until the device has the data", async () => {
  for (const size of [10, 5000]) {
    const { device, received, reached, flow } = stuckBoard();
    await using fixture = await opened(device);
    const writer = fixture.port.writable!.getWriter();
    const [writing, closing] = [writer.write(noise(size)), writer.close()];
    await reached;
    assert.deepEqual([await isPending(writing), await isPending(closing)], [size > 4096, true]);
    flow();
    await closing;
    assert.deepEqual(received, [...noise(size)]);
  }
});

Deno.test("aborting ends a stuck write with the reason, discards it, and spares the next stream", async () => {
  const { device, received, reached, flow } = stuckBoard();
  await using fixture = await opened(device);
  const { port } = fixture;
  const writer = port.writable!.getWriter();
  const next = assert.rejects(writer.write(noise(5000)), /enough/).then(() => {
    flow();
    const stream = port.writable!;
    return stream.getWriter().write(Uint8Array.of(7)).then(() => stream);
  });
  await reached;
  await writer.abort(new Error("enough"));
  assert.equal(await next, port.writable);
  await until(() => received.length > 0, "the next write");
  assert.deepEqual(received, [7]);
});

Deno.test("closing the port still sends a short write, and gives up one that is stuck", async () => {
  for (const [size, isStuck] of [[3, false], [3, true], [5000, true]] as const) {
    const { device, received, reached, flow } = stuckBoard();
    await using fixture = await opened(device);
    const writer = fixture.port.writable!.getWriter();
    const writing = writer.write(noise(size)).then(() => "resolved", ({ name }) => name);
    writer.releaseLock();
    const closing = fixture.port.close();
    if (!isStuck) await reached.then(() => isPending(closing)).then(() => flow());
    await closing;
    assert.deepEqual([await writing, received.length], [
      size > 4096 ? "InvalidStateError" : "resolved",
      isStuck ? 0 : 3,
    ]);
  }
});

Deno.test("closing the port lets a close of the stream finish, unless that is stuck", async () => {
  for (const isStuck of [false, true]) {
    const { device, received, reached, flow } = stuckBoard();
    await using fixture = await opened(device);
    const writer = fixture.port.writable!.getWriter();
    await writer.write(noise(3));
    const ending = writer.close().then(() => "resolved", ({ name }) => name);
    writer.releaseLock();
    const closing = fixture.port.close();
    await reached;
    for (const _ of [1, 2, 3]) assert(await isPending(ending));
    if (!isStuck) flow();
    await closing;
    assert.deepEqual([await ending, received.length], isStuck ? ["InvalidStateError", 0] : ["resolved", 3]);
  }
});

Deno.test("close is a TypeError while a stream is locked, and changes nothing", async () => {
  await using fixture = await opened();
  const { port } = fixture;
  const [reader, writer] = [port.readable!.getReader(), port.writable!.getWriter()];
  await assert.rejects(port.close(), /TypeError.*readable is locked/);
  reader.releaseLock();
  await assert.rejects(port.close(), /TypeError.*writable is locked/);
  await writer.write(bytes("x"));
  assert.equal(text(await take(port.readable!, 1)), "x");
  await writer.close();
  await port.close();
  await port.open(USUAL);
});

Deno.test("an unplug ends the usual read loop with one NetworkError, after the last data", async () => {
  await using fixture = await opened();
  const { port, line, server } = fixture;
  const seen: string[] = [];
  const loop = (async () => {
    while (port.readable) {
      try {
        for await (const chunk of port.readable) seen.push(text(chunk));
      } catch (error) {
        seen.push((error as Error).name);
      }
    }
  })();
  const writer = port.writable!.getWriter();
  await line.send(bytes("bye"));
  await until(() => seen.length > 0, "the data");
  await server.unplug("1-1");
  await loop;
  assert.deepEqual([seen, port.writable, port.connected], [["bye", "NetworkError"], null, false]);
  await rejectsAs("NetworkError", writer.write(bytes("x")));
  await rejectsAs("NetworkError", port.getSignals());
  await rejectsAs("NetworkError", port.setSignals({ break: true }));
  await port.close();
  await rejectsAs("NetworkError", port.open(USUAL));
});

Deno.test("an unplug fails a stuck write with a NetworkError, though the connection ends only later", async () => {
  const { device, reached } = stuckBoard();
  await using server = serve([device]);
  await using serial = createSerial(async (options) => {
    const transport = await tapped(server.address).server(options);
    return { ...transport, read: async (buffer) => await transport.read(buffer) ?? await pause(20).then(() => null) };
  });
  const port = await serial.requestPort();
  await port.open(USUAL);
  const failing = rejectsAs("NetworkError", port.writable!.getWriter().write(noise(5000)));
  await reached;
  await Promise.all([failing, server.unplug("1-1")]);
});

Deno.test("closing the Serial ends a read that is under way, with a default or a BYOB reader", async () => {
  for (const isByob of [false, true]) {
    await using fixture = await opened();
    const stream = fixture.port.readable!;
    const reading = isByob ? stream.getReader({ mode: "byob" }).read(new Uint8Array(8)) : stream.getReader().read();
    await fixture.serial.close();
    assert.deepEqual([(await reading).done, fixture.port.readable], [true, null]);
  }
});
