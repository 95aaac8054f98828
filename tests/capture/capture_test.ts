// What Wireshark makes of a capture is tested in system/.
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { attach, type UsbipError } from "../../mod.ts";
import { serve, sourceSinkDevice } from "../../src/testing/mod.ts";
import { ENDPOINT, onPacketServer } from "../device/packet_server.ts";
import { pattern } from "../support/data.ts";
import { Peer } from "../support/scripted_server.ts";

function eventsOf(chunks: Uint8Array[]) {
  const file = Buffer.concat(chunks);
  assert.deepEqual([file.readUInt32LE(0), file.readUInt32LE(20)], [0xa1b2c3d4, 220]);
  const events = [];
  let at = 24;
  for (; at < file.length; at += 16 + file.readUInt32LE(at + 8)) {
    const body = file.subarray(at + 16, at + 16 + file.readUInt32LE(at + 8));
    events.push({
      id: body.readUInt32LE(0),
      kind: String.fromCharCode(body[8]),
      wholeSize: file.readUInt32LE(at + 12),
      length: body.readUInt32LE(32),
      data: new Uint8Array(body.subarray(64)),
    });
  }
  assert.equal(at, file.length);
  return events;
}

Deno.test("a capture pairs every submit with a completion, and is closed with the device", async () => {
  await using server = serve([sourceSinkDevice()]);
  const chunks: Uint8Array[] = [];
  let closed = false;
  const capture = new WritableStream({ write: (chunk) => void chunks.push(chunk), close: () => void (closed = true) });
  const device = await attach(server.address, "1-1", { capture });
  await device.read(0x81, 1024);
  device.submit({ endpoint: 0x81, length: 512 });
  await device.close();
  const events = eventsOf(chunks);
  const ids = (kind: string) => events.filter((event) => event.kind === kind).map(({ id }) => id);
  assert.deepEqual([closed, ids("S"), ids("C")], [true, [1, 2, 3, 4, 5, 6], [1, 2, 3, 4, 5, 6]]);
  assert.deepEqual(events.at(-3)!.data, pattern(1024));
});

Deno.test("a record is cut at 256 KiB, and keeps the transfer's true length", async () => {
  await using server = serve([sourceSinkDevice()]);
  const chunks: Uint8Array[] = [];
  const capture = new WritableStream({ write: (chunk) => void chunks.push(chunk) });
  const device = await attach(server.address, "1-1", { capture });
  const room = (256 << 10) - 64;
  const sizes = [room, room + 1, 1 << 20];
  for (const size of sizes) await device.write(0x02, pattern(size));
  await device.close();
  const submits = eventsOf(chunks).filter(({ kind }) => kind === "S").slice(-3);
  assert.deepEqual(submits.map((event) => [event.length, event.wholeSize]), sizes.map((size) => [size, size + 64]));
  for (const { data } of submits) assert.deepEqual(data, pattern(room));
});

Deno.test("a capture is closed if the connection ends just behind the last reply of the attach", async () => {
  const peer = new Peer();
  const { write } = peer.transport;
  peer.transport.write = async (data) => {
    const isSetConfiguration = data.at(-7) === 9;
    const count = await write(data);
    if (isSetConfiguration) peer.end();
    return count;
  };
  const closed = Promise.withResolvers<void>();
  await attach(() => peer.transport, "3-7", { capture: new WritableStream({ close: closed.resolve }) });
  await closed.promise;
});

Deno.test("a sink that fails is reported once, and the device works on", async () => {
  await using server = serve([sourceSinkDevice()]);
  const errors: UsbipError[] = [];
  const capture = new WritableStream({ write: () => Promise.reject(new Error("disk full")) });
  const device = await attach(server.address, "1-1", { capture, onCaptureError: (error) => errors.push(error) });
  assert.deepEqual(await device.read(0x81, 512), pattern(512));
  await device.close();
  assert.deepEqual(errors.map(({ message }) => message), ["The capture is incomplete: its sink failed (disk full)."]);
});

Deno.test("a sink that falls 64 MiB behind ends the capture, with a report and a whole file", async () => {
  await using server = serve([sourceSinkDevice()]);
  const chunks: Uint8Array[] = [];
  const errors: UsbipError[] = [];
  const gate = Promise.withResolvers<void>();
  const capture = new WritableStream({ write: (chunk) => gate.promise.then(() => void chunks.push(chunk)) });
  const device = await attach(server.address, "1-1", { capture, onCaptureError: (error) => errors.push(error) });
  for (let i = 0; i < 640; i++) await device.read(0x81, 128 << 10);
  gate.resolve();
  await device.close();
  assert.match(errors.map(({ message }) => message).join("\n"), /^[^\n]*fell 64 MiB behind[^\n]*$/);
  assert.equal(eventsOf(chunks).filter(({ data }) => data.length === 128 << 10).length, 511);
});

Deno.test("a failed attach closes its capture", async () => {
  await using server = serve([]);
  let closed = false;
  await assert.rejects(
    attach(server.address, "1-1", { capture: new WritableStream({ close: () => void (closed = true) }) }),
  );
  assert(closed);
});

Deno.test("a kept read is one transfer in a capture, however many reads have waited on it", async () => {
  const chunks: Uint8Array[] = [];
  const { device, server } = await onPacketServer({
    capture: new WritableStream({ write: (c) => void chunks.push(c) }),
  });
  const read = (timeout?: number) => device.submit({ endpoint: ENDPOINT, buffer: new Uint8Array(8), timeout }).done;
  for (let i = 0; i < 3; i++) assert.equal((await read(1)).status, "timeout");
  server.say([1, 2, 3]);
  await read();
  await device.close();
  const events = eventsOf(chunks);
  const last = events.filter(({ id }) => id === events.at(-1)!.id);
  assert.deepEqual(last.map(({ kind, length, data }) => [kind, length, ...data]), [["S", 8], ["C", 3, 1, 2, 3]]);
  assert.equal(events.filter(({ kind, length }) => kind === "S" && length === 8).length, 1);
});
