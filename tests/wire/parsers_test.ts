// Whatever bytes come, the result is a value or a UsbipError, and no larger than the input can justify.
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { attach, listDevices, UsbipError } from "../../mod.ts";
import { parseConfiguration, parseDevice, parseLanguages, parseString } from "../../src/usb/parse_descriptors.ts";
import { runs } from "../support/property.ts";
import { attached, configuration, Peer } from "../support/scripted_server.ts";
import { fc } from "../support/third_party.ts";
import { join, listReply, record, retSubmit, retUnlink } from "../support/wire.ts";

const junk = fc.uint8Array({ maxLength: 600, size: "max" });
const byte = fc.oneof(fc.nat(255), fc.constantFrom(0, 1, 2, 0x7f, 0x80, 0x81, 0xff));

/** Pure junk fails the first check, so most inputs are valid ones with a few bytes changed. */
const damage = fc.array(fc.tuple(fc.nat(2000), byte), { maxLength: 4 }).map((edits) => (valid: Uint8Array) => {
  const bytes = Uint8Array.from(valid);
  for (const [at, value] of edits) bytes[at % bytes.length] = value;
  return bytes;
});

const entry = fc.tuple(fc.constantFrom(4, 4, 5, 5, 5, 11, 48, 49, 0x24), fc.array(byte, { maxLength: 9, size: "max" }))
  .map(([type, body]) => [body.length + 2, type, ...body]);
const configurations = fc.oneof(
  junk,
  fc.tuple(fc.array(entry, { maxLength: 40, size: "max" }), damage)
    .map(([entries, spoil]) => spoil(Uint8Array.from(configuration(entries)))),
);

function valueOrUsbipError<T>(work: Promise<T>): Promise<T | undefined> {
  return work.catch((error) => error instanceof UsbipError ? undefined : Promise.reject(error));
}

Deno.test("the descriptor parsers take any bytes, and make no more of them than is there", () => {
  fc.assert(
    fc.property(configurations, (bytes) => {
      parseDevice(bytes);
      const string = bytes.length > 1 ? bytes.with(1, 3) : bytes;
      assert((parseString(string) ?? "").isWellFormed() && parseLanguages(string).length <= bytes.length / 2);
      const parsed = parseConfiguration(bytes, "super");
      const settings = parsed?.interfaces.flatMap(({ alternates }) => alternates) ?? [];
      const endpoints = settings.flatMap((setting) => setting.endpoints);
      assert(settings.length * 9 + endpoints.length * 7 <= bytes.length);
      for (const { address, maxPacketSize } of endpoints) assert((address & 0x70) === 0 && maxPacketSize < 2048);
      assert.doesNotMatch(JSON.stringify(parsed ?? {}, (_, value) => value === undefined ? null : value), /null/);
    }),
    runs(3000),
  );
});

Deno.test("a device attaches whatever its descriptors hold, and no periodic URB has the interval 0", async () => {
  const property = fc.asyncProperty(configurations, fc.nat(7), async (bytes, speed) => {
    const peer = new Peer({ record: { speed }, descriptors: { 0x0200: [...bytes] } });
    await using device = await attach(() => peer.transport, "3-7");
    for (
      const { address, type, maxPacketSize } of new Map(device.endpoints.toReversed().map((e) => [e.address, e]))
        .values()
    ) {
      if (type !== "interrupt" || maxPacketSize === 0) continue;
      device.submit(address & 0x80 ? { endpoint: address, length: 0 } : { endpoint: address });
      assert((await peer.next()).interval > 0);
    }
  });
  await fc.assert(property, runs(500));
});

Deno.test("any reply to a list gives devices or a UsbipError", async () => {
  const valid = listReply([join(record({ interfaces: 1 }), [3, 1, 2, 0]), record()]);
  const property = fc.asyncProperty(fc.oneof(junk, damage.map((spoil) => spoil(valid))), async (bytes) => {
    const open = () => ({ readable: ReadableStream.from([bytes]), writable: new WritableStream() });
    const devices = await valueOrUsbipError(listDevices(open));
    assert((devices?.length ?? 0) * 312 <= bytes.length);
  });
  await fc.assert(property, runs(1000));
});

Deno.test("any replies to URBs, in any pieces, finish each once and within its length, and alike", async () => {
  async function outcomes(spoil: (valid: Uint8Array) => Uint8Array, readLimit: number | undefined) {
    await using t = await attached({}, { readLimit });
    let finishes = 0;
    const requests = [
      { endpoint: 0x81, length: 20 },
      { endpoint: 0x84, packets: [4, 4], length: 8 },
      { endpoint: 0x02, data: new Uint8Array(5), length: 5 },
      { endpoint: 0x81, length: 20 },
    ];
    const urbs = requests.map((request) => t.device.submit({ ...request, onComplete: () => finishes++ }));
    const [read, iso, write, cancelled] = await t.peer.take(4);
    urbs[3].unlink();
    t.peer.send(spoil(Buffer.concat([
      retUnlink((await t.peer.next()).seqnum, -104),
      retSubmit(iso.seqnum, { data: [1, 2, 3], packets: [[0, 4, 1, 0], [4, 4, 2, 0]] }),
      retSubmit(cancelled.seqnum, { data: [4] }),
      retSubmit(read.seqnum, { data: [5, 6] }),
      retSubmit(write.seqnum, { actual: 5 }),
    ])));
    t.peer.end();
    assert.match((await t.device.closed)!.message, /the server (sent|closed)/);
    const completions = await Promise.all(urbs.map((urb) => urb.done));
    assert.equal(finishes, 4);
    completions.forEach(({ data, actualLength }, i) => {
      assert(data.buffer.byteLength <= requests[i].length && actualLength <= requests[i].length);
    });
    return completions.slice(0, 3);
  }
  const spoilers = fc.oneof(damage, damage, junk.map((bytes) => () => bytes));
  const property = fc.asyncProperty(spoilers, fc.integer({ min: 1, max: 100 }), async (spoil, limit) => {
    assert.deepEqual(await outcomes(spoil, limit), await outcomes(spoil, undefined));
  });
  await fc.assert(property, runs(500));
});
