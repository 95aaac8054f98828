import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { Anchor, attach, type Device } from "../../mod.ts";
import { TrackedUrb } from "../../src/anchor/tracked_urb.ts";
import { Connection } from "../../src/connection/connection.ts";
import { SequenceTable } from "../../src/connection/sequence_table.ts";
import { controlRead } from "../../src/wire/commands.ts";
import { fence, noise, queueReads, statuses } from "../support/data.ts";
import { attached, listening, Peer } from "../support/scripted_server.ts";
import { VirtualClock } from "../support/virtual_clock.ts";
import { isPending } from "../support/waiting.ts";
import { type Command, DEVICE_ID, join, retSubmit, retUnlink, words } from "../support/wire.ts";

/** A read, a write, an isochronous read and a killed read, with the replies that finish them in that order. */
async function mixedExchange({ device, peer }: { device: Device; peer: Peer }) {
  const anchor = new Anchor();
  const urbs = [
    device.submit({ endpoint: 0x81, length: 512 }),
    device.submit({ endpoint: 0x02, data: noise(5) }),
    device.submit({ endpoint: 0x84, packets: [4, 4] }),
    ...queueReads(anchor, device, 1),
  ];
  const [read, write, iso] = await peer.take(4);
  const killing = anchor.kill();
  const replies = [
    retSubmit(read.seqnum, { data: noise(7) }),
    retSubmit(write.seqnum, { actual: 5 }),
    retSubmit(iso.seqnum, { data: [1, 2, 3], packets: [[0, 4, 1, 0], [4, 4, 2, 0]] }),
    retUnlink((await peer.next()).seqnum, -104),
  ];
  return { urbs, killing, replies, bytes: Buffer.concat(replies) };
}
const EXCHANGE_SIZE = 4 * 48 + 7 + 3 + 32;

for (const how of ["eof", "reset"] as const) {
  Deno.test(`after ${how} at any byte of an exchange with a kill, whole replies are delivered and all end`, async () => {
    for (let cut = 0; cut <= EXCHANGE_SIZE; cut++) {
      await using t = await attached();
      const { urbs, killing, replies, bytes } = await mixedExchange(t);
      assert.equal(bytes.length, EXCHANGE_SIZE);
      t.peer.send(bytes.subarray(0, cut));
      t.peer.end(how);
      await killing;
      let end = 0;
      const expected = replies.slice(0, 3).map(({ length }) => (end += length) <= cut ? "ok" : "disconnected");
      assert.deepEqual(await statuses(urbs), [...expected, "killed"], `cut at ${cut}`);
      assert.deepEqual((await urbs[0].done).data, expected[0] === "ok" ? noise(7) : new Uint8Array());
      assert.equal((await t.device.closed)?.code, "closed");
    }
  });

  Deno.test(`after ${how} at any byte of attaching, the call rejects and releases the transport`, async () => {
    let cut = 0;
    for (let succeeded = false; !succeeded; cut++) {
      const peer = new Peer({ readLimit: 1 });
      let left = cut;
      const read = (buffer: Uint8Array) => {
        if (left-- > 0) return peer.transport.read(buffer);
        return how === "eof" ? Promise.resolve(null) : Promise.reject(new Error("reset"));
      };
      await attach(() => ({ ...peer.transport, read }), "3-7").then(
        (device) => (succeeded = true, device.closed),
        (error) => assert.match(`${error.code} ${error.message}`, /^(closed|protocol) Cannot attach 3-7/),
      );
      assert(peer.closedByClient, `cut at ${cut}`);
    }
    assert(cut > 320 + 4 * 48);
  });
}

Deno.test("a real TCP reset ends pending URBs", async () => {
  const peer = new Peer();
  let reset!: () => void;
  await using port = await listening(async (socket, request) => {
    reset = () => socket.resetAndDestroy();
    socket.on("data", (data: Buffer) => peer.transport.write(data)).on("close", () => peer.end());
    peer.transport.write(request);
    for (let buffer, size; (size = await peer.transport.read(buffer = new Uint8Array(4096)));) {
      socket.write(buffer.subarray(0, size));
    }
  });
  await using device = await attach(port.address, "3-7");
  const reading = device.read(0x81, 512);
  await peer.next();
  reset();
  await assert.rejects(reading, { message: /\(disconnected, -108\): Lost 3-7 .*reset/i });
});

Deno.test("a failed write does not lose replies that are already on their way", async () => {
  await using t = await attached();
  const first = t.device.read(0x81, 512);
  const submit = await t.peer.next();
  t.peer.writeGate = Promise.reject(new Error("Broken pipe"));
  const second = assert.rejects(t.device.read(0x81, 512), /sending failed \(Broken pipe\)/);
  assert(await isPending(first));
  t.peer.complete(submit, { data: [1] });
  assert.deepEqual(await first, Uint8Array.of(1));
  await second;
});

async function assertDelivered({ urbs, killing }: Awaited<ReturnType<typeof mixedExchange>>) {
  const [read, write, iso, killed] = await Promise.all(urbs.map((urb) => urb.done));
  await killing;
  assert.deepEqual([read.data, write.actualLength, killed.status], [noise(7), 5, "killed"]);
  assert.deepEqual(iso.packets!.map(({ data }) => [...data]), [[1], [2, 3]]);
}

Deno.test("replies may be split at any byte", async () => {
  await using t = await attached();
  for (let cut = 0; cut <= EXCHANGE_SIZE; cut++) {
    const exchange = await mixedExchange(t);
    t.peer.send(exchange.bytes.subarray(0, cut));
    t.peer.send(exchange.bytes.subarray(cut));
    await assertDelivered(exchange);
  }
});

for (const limit of [1, 3, 47, 49]) {
  Deno.test(`a transport may move only ${limit} bytes at a time`, async () => {
    await using t = await attached({}, { readLimit: limit, writeLimit: limit });
    const exchange = await mixedExchange(t);
    assert.deepEqual(t.peer.log[1].data, noise(5));
    t.peer.send(exchange.bytes);
    await assertDelivered(exchange);
  });
}

Deno.test("payloads of every size around the client's buffers arrive whole, both ways", async () => {
  await using t = await attached({}, { writeLimit: 50_000 });
  const sizes = [0, 1, 4095, 16_384, 65_536, 114_640, 114_689, 122_784, 122_832, 122_833, 122_880, 300_000, 1];
  const payloads = sizes.map((size) => noise(size, size));
  const writes = Promise.all(payloads.map((data) => t.device.write(0x02, data)));
  const reads = Promise.all(payloads.map(() => t.device.read(0x81, 1 << 20)));
  const commands = await t.peer.take(2 * sizes.length);
  assert.deepEqual(commands.slice(0, sizes.length).map(({ data }) => data), payloads);
  t.peer.send(
    ...commands.map(({ seqnum, endpoint, length }, i) =>
      retSubmit(seqnum, endpoint === 0x02 ? { actual: length } : { data: payloads[i - sizes.length] })
    ),
  );
  assert.deepEqual([await writes, await reads], [sizes, payloads]);
});

Deno.test("a junk packet count on a transfer that has no packets is not read", async () => {
  await using t = await attached();
  for (const packetCount of [-1, 1, 0x7fffffff]) {
    const reading = t.device.read(0x81, 512);
    t.peer.complete(await t.peer.next(), { data: [7], packetCount });
    assert.deepEqual(await reading, Uint8Array.of(7));
  }
});

Deno.test("a positive status is a failure, which keeps the server's number and the data", async () => {
  await using t = await attached();
  const urb = t.device.submit({ endpoint: 0x81, length: 512 });
  t.peer.complete(await t.peer.next(), { status: 1, data: [7] });
  assert.deepEqual(await urb.done, { status: "error", errno: 1, data: Uint8Array.of(7), actualLength: 1 });
});

Deno.test("a successful OUT with length 0 counts as whole, and is never resent", async () => {
  await using t = await attached({ maxTransferSize: 512 });
  const writing = t.device.write(0x02, noise(1000));
  for (let piece = 0; piece < 2; piece++) t.peer.complete(await t.peer.next(), { actual: 0 });
  assert.equal(await writing, 1000);
  assert.deepEqual(t.peer.log.map(({ data }) => data), [noise(512), noise(1000).slice(512)]);
});

Deno.test("completions out of order on one endpoint reach their own URBs", async () => {
  await using t = await attached();
  const reads = Promise.all([0, 1, 2].map(() => t.device.read(0x81, 512)));
  const submits = await t.peer.take(3);
  for (const i of [2, 0, 1]) t.peer.complete(submits[i], { data: [i] });
  assert.deepEqual((await reads).map(([byte]) => byte), [0, 1, 2]);
});

Deno.test("an isochronous reply with no table leaves every packet as not transferred", async () => {
  await using t = await attached();
  const urb = t.device.submit({ endpoint: 0x84, packets: [4, 4] });
  t.peer.complete(await t.peer.next());
  assert.deepEqual((await urb.done).packets!.map(({ errno }) => errno), [-18, -18]);
});

type Submits = Record<"read" | "write" | "iso", Command>;
const isoReply = (...packets: number[][]) => ({ iso }: Submits) => retSubmit(iso.seqnum, { data: [1, 2], packets });

const BROKEN: Record<string, [(submits: Submits) => Uint8Array, RegExp]> = {
  "an unknown command": [({ read }) => join(words(9, read.seqnum), new Uint8Array(40)), /unknown command, 9/],
  "an unknown sequence number": [() => retSubmit(0x7777), /RET_SUBMIT with the unknown sequence number 30583/],
  "sequence number 0": [() => retSubmit(0), /unknown sequence number 0/],
  "a negative length": [({ read }) => retSubmit(read.seqnum, { actual: -1 }), /length of -1/],
  "a huge length": [({ read }) => retSubmit(read.seqnum, { actual: 0x7fffffff }), /length of 2147483647/],
  "one byte too many": [({ read }) => retSubmit(read.seqnum, { actual: 513 }), /513 for a transfer of 512/],
  "more written than was sent": [({ write }) => retSubmit(write.seqnum, { actual: 6 }), /6 for a transfer of 5/],
  "too many packets": [({ iso }) => retSubmit(iso.seqnum, { packetCount: 0x7fffffff }), /2147483647 isochronous/],
  "a negative packet count": [({ iso }) => retSubmit(iso.seqnum, { packetCount: -2 }), /-2 isochronous/],
  "an overlong packet": [isoReply([0, 4, 5, 0], [4, 4, 0, 0]), /5 bytes at offset 0/],
  "a packet beyond the buffer": [isoReply([0, 4, 1, 0], [8, 4, 1, 0]), /1 bytes at offset 8/],
  "packets that do not add up": [isoReply([0, 4, 4, 0], [4, 4, 4, 0]), /add up to 8 bytes, with 2/],
};

for (const [name, [reply, reason]] of Object.entries(BROKEN)) {
  Deno.test(`a reply with ${name} closes the connection with a protocol error that shows the bytes`, async () => {
    await using t = await attached();
    const urbs = [
      t.device.submit({ endpoint: 0x81, length: 512 }),
      t.device.submit({ endpoint: 0x81, length: 512 }),
      t.device.submit({ endpoint: 0x02, data: noise(5) }),
      t.device.submit({ endpoint: 0x84, packets: [4, 4] }),
    ];
    const [good, read, write, iso] = await t.peer.take(4);
    t.peer.send(retSubmit(good.seqnum, { data: [1] }), reply({ read, write, iso }));
    const cause = await t.device.closed;
    assert.equal(cause?.code, "protocol");
    assert.match(cause.message, reason);
    assert.match(cause.message, /Its bytes were( [\da-f]{2}){16,48}\.$/);
    assert.deepEqual(await statuses(urbs), ["ok", "disconnected", "disconnected", "disconnected"]);
  });
}

Deno.test("a second reply to one URB is a protocol error, and does not finish it twice", async () => {
  await using t = await attached();
  let finishes = 0;
  t.device.submit({ endpoint: 0x81, length: 512, onComplete: () => finishes++ });
  const { seqnum } = await t.peer.next();
  t.peer.send(retSubmit(seqnum), retSubmit(seqnum));
  assert.deepEqual([(await t.device.closed)?.code, finishes], ["protocol", 1]);
});

for (const boundary of [2 ** 31, 2 ** 32]) {
  Deno.test(`submits and unlinks work while sequence numbers pass ${boundary}`, async () => {
    const peer = new Peer();
    await peer.transport.write(new Uint8Array(40));
    await peer.transport.read(new Uint8Array(320));
    peer.automatic = false;
    const options = { name: "test", deviceId: DEVICE_ID, cancelTimeout: Infinity, firstSeqnum: boundary - 2 };
    const connection = new Connection(peer.transport, options);
    const request = controlRead({ requestType: 0xc0, request: 1, value: 0, index: 0 }, 1);
    const urbs = Array.from({ length: 4 }, () => new TrackedUrb(connection, request, undefined));
    for (const urb of urbs) connection.submit(urb);
    const submits = await peer.take(4);
    const after = boundary === 2 ** 32 ? [1, 2] : [boundary, boundary + 1];
    assert.deepEqual(submits.map(({ seqnum }) => seqnum), [boundary - 2, boundary - 1, ...after]);
    urbs[1].unlink();
    const unlink = await peer.next();
    assert.equal(unlink.target, boundary - 1);
    peer.confirm([unlink]);
    for (const i of [0, 2, 3]) peer.complete(submits[i]);
    assert.deepEqual(await statuses(urbs), ["ok", "unlinked", "ok", "ok"]);
    connection.close();
  });
}

Deno.test("a sequence number's slot is skipped for as long as it is in use", () => {
  const table = new SequenceTable<string>();
  const kept = table.add("kept");
  for (let i = 0; i < 100_000; i++) table.delete(table.add("passing"));
  assert.deepEqual([table.get(kept), table.filter((_) => true)], ["kept", ["kept"]]);
});

Deno.test("the sequence table gives its entries oldest first, wherever their slots are", () => {
  for (const first of [1, 250, 2 ** 31 - 5, -5]) {
    const table = new SequenceTable<number>(first);
    const entries = Array.from({ length: 12 }, (_, i) => i);
    for (const entry of entries) table.add(entry);
    assert.deepEqual(table.filter((_) => true), entries);
  }
});

Deno.test("a server's error numbers have their statuses", async () => {
  await using t = await attached();
  const expected = [[-32, "stall"], [-75, "babble"], [-121, "short"], [-71, "error"], [-108, "error"]] as const;
  const urbs = queueReads(new Anchor(), t.device, expected.length);
  for (const [status] of expected) t.peer.complete(await t.peer.next(), { status });
  assert.deepEqual(await statuses(urbs), expected.map(([, name]) => name));
});

Deno.test("262,144 URBs may be pending on a device, and one more is refused", async () => {
  await using t = await attached();
  const anchor = new Anchor();
  queueReads(anchor, t.device, 262_144);
  assert.throws(() => queueReads(anchor, t.device, 1), { code: "invalid", message: /262144 URBs pending/ });
  await anchor.kill();
  t.peer.automatic = true;
  await fence(t.device);
});

Deno.test("a submit after the connection has ended says why, with the cause", async () => {
  await using t = await attached();
  t.peer.end();
  const cause = await t.device.closed;
  assert.throws(() => queueReads(new Anchor(), t.device, 1), { code: "closed", message: /unplugged\?/, cause });
});

Deno.test("shortNotOk fails a short read, and no other, on a server that ignores the flag", async () => {
  await using t = await attached();
  const urbs = queueReads(new Anchor(), t.device, 2, { length: 2, shortNotOk: true });
  const [short, whole] = await t.peer.take(2);
  t.peer.send(retSubmit(short.seqnum, { data: [1] }), retSubmit(whole.seqnum, { data: [1, 2] }));
  assert.deepEqual(await statuses(urbs), ["short", "ok"]);
});

Deno.test("a reply whose sequence number only shares a URB's slot is not taken for that URB's", async () => {
  await using t = await attached();
  const urbs = queueReads(new Anchor(), t.device, 1);
  t.peer.send(retSubmit((await t.peer.next()).seqnum + 0x10000));
  assert.deepEqual([await statuses(urbs), (await t.device.closed)?.code], [["disconnected"], "protocol"]);
});

Deno.test("a write that fails while nothing arrives ends the connection as closed", async () => {
  using clock = new VirtualClock();
  await using t = await attached();
  t.peer.transport.write = () => Promise.reject(new Error("Broken pipe"));
  queueReads(new Anchor(), t.device, 1);
  await clock.advance(500);
  assert.equal((await t.device.closed)?.code, "closed");
});
