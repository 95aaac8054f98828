import assert from "node:assert/strict";
import { Anchor, attach, listDevices, type UrbRequest } from "../../mod.ts";
import { serve, sourceSinkDevice } from "../../src/testing/mod.ts";
import { failedAs, noise, pattern } from "../support/data.ts";
import { attached, configuration, endpoint, setting } from "../support/scripted_server.ts";
import { isPending } from "../support/waiting.ts";
import { DEVICE_ID, join, words } from "../support/wire.ts";

const setup = (requestType: number, request: number, value = 0, index = 0) => ({ requestType, request, value, index });

Deno.test("each kind of request is encoded as the protocol asks", async () => {
  await using t = await attached();
  const none = words(0, 0);
  // Direction, endpoint, flags, length, start frame, packets and interval; then the rest.
  const cases: [UrbRequest, number[], ...ArrayLike<number>[]][] = [
    [{ endpoint: 0x81, length: 512, shortNotOk: true }, [1, 1, 0x201, 512, 0, 0, 0], none],
    [{ endpoint: 0x02, data: Uint8Array.of(7), zeroPacket: true }, [0, 2, 0x40, 1, 0, 0, 0], none, [7]],
    [{ endpoint: 0x83, length: 8 }, [1, 3, 0x200, 8, 0, 0, 8], none],
    [{ endpoint: 0, setup: setup(0xc1, 5, 0x1234, 0xabcd), length: 258 }, [1, 0, 0x200, 258, 0, 0, 0], [
      0xc1,
      5,
      0x34,
      0x12,
      0xcd,
      0xab,
      2,
      1,
    ]],
    [{ endpoint: 0, setup: setup(0xc0, 5), length: 0 }, [0, 0, 0, 0, 0, 0, 0], [0xc0, 5, 0, 0, 0, 0, 0, 0]],
    [
      { endpoint: 0x05, data: noise(3), packets: [1, 2] },
      [0, 5, 2, 3, 0, 2, 1],
      none,
      noise(3),
      words(0, 1, 0, 0, 1, 2, 0, 0),
    ],
  ];
  const writes = t.peer.writes;
  for (const [request] of cases) t.device.submit(request);
  for (const [, fields, ...rest] of cases) {
    const { raw, seqnum } = await t.peer.next();
    assert.deepEqual([...raw], [...join(words(1, seqnum, DEVICE_ID, ...fields), ...rest)]);
  }
  assert.equal(t.peer.writes, writes + 1);
});

for (
  const [speed, type, interval, period] of [
    [2, 3, 10, 10],
    [2, 3, 255, 255],
    [1, 3, 0, 10],
    [3, 3, 0, 64],
    [3, 3, 1, 1],
    [3, 3, 16, 32768],
    [3, 3, 17, 128],
    [3, 3, 32, 256],
    [5, 3, 200, 1024],
    [3, 1, 0, 64],
    [3, 1, 17, 64],
    [2, 1, 0, 8],
    [5, 1, 32, 8],
    [5, 3, 5, 16],
    [2, 1, 3, 4],
    [1, 2, 0, 1],
  ]
) {
  Deno.test(`at speed ${speed}, type ${type} with bInterval ${interval} has the period ${period}`, async () => {
    const descriptors = { 0x0200: configuration([setting(0, 0, 1), endpoint(0x81, type, 8, interval)]) };
    await using t = await attached({}, { record: { speed }, descriptors });
    t.device.submit({ endpoint: 0x81, length: 8, packets: type === 1 ? [8] : undefined });
    assert.equal((await t.peer.next()).interval, period);
  });
}

const REFUSED: [unknown, RegExp][] = [
  [undefined, /is no request/],
  [{ endpoint: 0x89, length: 1 }, /no endpoint 0x89 \(it has 0x81, 0x02/],
  [{ endpoint: 0x82, length: 1 }, /no endpoint 0x82/],
  [{ endpoint: 0x91, length: 1 }, /not an endpoint address/],
  [{ endpoint: "129", length: 1 }, /not an endpoint address/],
  [{ endpoint: 0x86, length: 1 }, /not active\. Call setInterface\(1, 1\)/],
  [{ endpoint: 0, length: 1 }, /need a setup/],
  [{ endpoint: 0x81 }, /length must be/],
  [{ endpoint: 0x81, length: -1 }, /length must be/],
  [{ endpoint: 0x81, length: 1.5 }, /length must be/],
  [{ endpoint: 0x81, length: (1 << 20) + 1 }, /exceed maxTransferSize/],
  [{ endpoint: 0x81, length: 9, buffer: new Uint8Array(8) }, /within buffer/],
  [{ endpoint: 0x81, data: noise(1) }, /direction is IN/],
  [{ endpoint: 0x02, length: 1 }, /direction is OUT/],
  [{ endpoint: 0x02, length: 0 }, /direction is OUT/],
  [{ endpoint: 0x02, data: "text" }, /data must be a Uint8Array/],
  [{ endpoint: 0x03, data: noise(8), zeroPacket: true }, /ignore zeroPacket/],
  [{ endpoint: 0x81, length: 1, packets: [1] }, /takes no packets/],
  [{ endpoint: 0x84, length: 1 }, /is isochronous/],
  [{ endpoint: 0x84, packets: [] }, /number of packets/],
  [{ endpoint: 0x84, packets: Array(1025).fill(1) }, /number of packets/],
  [{ endpoint: 0x84, packets: [193] }, /from 0 to 192/],
  [{ endpoint: 0x05, packets: [2, 2], data: noise(3) }, /add up to 4/],
  [{ endpoint: 0x81, setup: setup(0x80, 0), length: 2 }, /belongs on endpoint 0/],
  [{ endpoint: 0, setup: setup(0xc0, 0), length: 65536 }, /holds 65535/],
  [{ endpoint: 0, setup: setup(0x40, 0), length: 2 }, /direction is OUT/],
  [{ endpoint: 0, setup: setup(0x40, 256) }, /setup\.request must/],
  [{ endpoint: 0, setup: setup(0, 5, 9) }, /SET_ADDRESS/],
  [{ endpoint: 0, setup: setup(0, 9, 2) }, /no configuration 2 \(choose from 1\)/],
  [{ endpoint: 0, setup: setup(1, 11, 0, 7) }, /no interface 7/],
  [{ endpoint: 0, setup: setup(1, 11, 2, 1) }, /no alternate setting 2/],
  [{ endpoint: 0x81, length: 1, timeout: -1 }, /timeout must/],
  [{ endpoint: 0x81, length: 1, signal: {} }, /signal must/],
  [{ endpoint: 0x81, length: 1, onComplete: 1 }, /onComplete must/],
];

Deno.test("a request that would upset a server is refused, with the reason, before a byte is sent", async () => {
  await using t = await attached();
  for (const [request, message] of REFUSED) {
    assert.throws(() => t.device.submit(request as UrbRequest), { code: "invalid", message });
  }
  assert(await isPending(t.device.closed));
  assert.deepEqual(t.peer.log, []);
});

Deno.test("vudc is spared more isochronous packets than the data fills", async () => {
  await using t = await attached({}, { record: { busId: "usbip-vudc.0" } });
  assert.throws(() => t.device.submit({ endpoint: 0x84, packets: [1, 1] }), { code: "invalid", message: /vudc/ });
});

Deno.test("the endpoint table follows a plain SET_INTERFACE, and distrusts one in flight or failed", async () => {
  await using t = await attached();
  const read = () => t.device.submit({ endpoint: 0x86, length: 512 });
  const selecting = t.device.controlOut(setup(1, 11, 1, 1));
  assert.throws(read, /is being changed/);
  t.peer.complete(await t.peer.next());
  await selecting;
  read();
  assert.deepEqual([(await t.peer.next()).endpoint, t.device.alternates[1].alternate], [0x86, 1]);

  const failing = t.device.setInterface(1, 1);
  t.peer.complete(await t.peer.next(), { status: -32 });
  await assert.rejects(failing, failedAs("stall"));
  assert.throws(read, /not active/);
});

Deno.test("options, an anchor or a device of the wrong kind are refused by name", async () => {
  await using t = await attached();
  const { device } = t;
  const calls = [
    (options: never) => device.read(0x81, 512, options),
    (options: never) => device.write(0x02, new Uint8Array(2 << 20), options),
    (options: never) => device.controlIn(setup(0xc0, 1), 1, options),
    (options: never) => device.getString(1, options),
    (options: never) => device.clearHalt(0x81, options),
    (options: never) => device.readable(0x81, options),
    (options: never) => device.writable(0x02, options),
    (options: never) => attach(() => t.peer.transport, "3-7", options),
    (options: never) => listDevices(() => t.peer.transport, options),
  ];
  for (const options of [1000, null, new AbortController().signal]) {
    for (const call of calls) await assert.rejects(Promise.try(call, options as never), /options must be an object/);
  }
  for (const name of ["signal", "anchor", "timeout"]) {
    for (const call of calls.slice(0, 5)) {
      await assert.rejects(Promise.try(call, { [name]: {} } as never), {
        code: "invalid",
        message: RegExp(`${name} must`),
      });
    }
  }
  assert.throws(() => new Anchor().submit({ endpoint: 0x81, length: 1 } as never, undefined as never), /device first/);
  assert.deepEqual(t.peer.log, []);
});

Deno.test("transferring a completion's empty data to a worker harms no other transfer", async () => {
  await using t = await attached({ capture: new WritableStream() }, { readLimit: 7 });
  const transfer = ({ buffer }: Uint8Array) => structuredClone(buffer, { transfer: [buffer] });
  const writing = t.device.submit({ endpoint: 0x02, data: noise(1) });
  t.peer.complete(await t.peer.next());
  transfer((await writing.done).data);
  for (let i = 0; i < 2; i++) transfer((await t.device.submit({ endpoint: 0x81, length: 512 }).kill()).data);
  const reading = t.device.read(0x81, 512);
  t.peer.complete(await t.peer.next(), { data: [1] });
  assert.deepEqual(await reading, Uint8Array.of(1));
});

Deno.test("isochronous packets arrive each with its own status and data", async () => {
  await using t = await attached();
  const urb = t.device.submit({ endpoint: 0x84, packets: [4, 4, 4] });
  t.peer.complete(await t.peer.next(), { data: [1, 2, 3], packets: [[0, 4, 2, 0], [4, 4, 0, -18], [8, 4, 1, 0]] });
  const { status, packets } = await urb.done;
  assert.equal(status, "ok");
  assert.deepEqual(packets!.map((p) => [p.status, p.errno, ...p.data]), [["ok", 0, 1, 2], ["error", -18], [
    "ok",
    0,
    3,
  ]]);
});

Deno.test("the embedded source/sink does isochronous transfers both ways", async () => {
  await using server = serve([sourceSinkDevice()]);
  await using device = await attach(server.address, {});
  await device.setInterface(0, 1);
  const received = await device.submit({ endpoint: 0x83, packets: [1024, 0, 100] }).done;
  assert.deepEqual(received.packets!.map(({ data }) => data), [pattern(1024), pattern(0), pattern(100)]);
  const sent = await device.submit({ endpoint: 0x04, packets: [1024, 5], data: noise(1029) }).done;
  assert.deepEqual(sent.packets!.map(({ actualLength }) => actualLength), [1024, 5]);
});
