// What a chip sends is untrusted.
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { DRIVERS } from "../../../src/drivers/serial/find_ports.ts";
import { findSerialPorts } from "../../../src/drivers/serial/mod.ts";
import { parseConfiguration } from "../../../src/usb/parse_descriptors.ts";
import { runs } from "../../support/property.ts";
import { configuration, endpoint } from "../../support/scripted_server.ts";
import { fc } from "../../support/third_party.ts";

const byte = fc.oneof(fc.nat(255), fc.constantFrom(0, 1, 2, 3, 0x20, 0xa1, 0xec));
const packets = fc.array(fc.array(byte, { maxLength: 64 }).map((bytes) => Uint8Array.from(bytes)));

/** Gives a fresh chip's handler the packets, and returns all that it found: bytes, errors and signals, in order. */
async function decode(driver: string, handler: string, given: Uint8Array[]) {
  const port = { number: 0, address: 0x81, maxPacketSize: 64 };
  const chip = await DRIVERS[driver].probe({
    device: { descriptor: { vendorId: 1, productId: 1, deviceVersion: 0x0600 } },
    layout: { control: port, input: port },
    ask: () => Promise.resolve(Uint8Array.of(2, 0)),
    checksParity: true,
  });
  const found = [];
  const note = (item) => found.push(item);
  for (const packet of given) {
    chip[handler](packet, { data: (bytes) => found.push(...bytes), error: note, signals: note });
  }
  return found;
}

const check = (...args) => fc.assert(fc.asyncProperty(...args), runs(100));
const dataOf = (found) => found.filter((item) => typeof item === "number");

Deno.test("an FTDI's data is each packet but its first two bytes, whatever those are", () =>
  check(packets, async (given) => {
    assert.deepEqual(
      dataOf(await decode("ftdi", "onPacket", given)),
      given.flatMap((packet) => [...packet.subarray(2)]),
    );
  }));

Deno.test("an FTDI's error is reported once, though the chip repeats it", async () => {
  const given = [[4, 65], [4], [4], [4, 66], [0, 67], [0x18, 0], [0x18], [0x10, 68], [0]];
  const found = await decode("ftdi", "onPacket", given.map((bytes) => Uint8Array.of(1, ...bytes)));
  assert.deepEqual(found.filter((item) => typeof item !== "object"), [65, "parity", 66, "parity", 67, 0, "break", 68]);
});

Deno.test("a CP210x's events mean the same wherever its packets end", async () => {
  const sample = Uint8Array.of(1, 0xec, 0, 0xec, 1, 4, 2, 0xec, 2, 2, 0xec, 9, 0xec, 3, 0x10);
  const signals = { clearToSend: true, dataSetReady: false, dataCarrierDetect: false, ringIndicator: false };
  assert.deepEqual(await decode("cp210x", "onPacket", [sample]), [1, 0xec, 2, "parity", "overrun", 0xec, 9, signals]);
  await check(packets, async (given) => {
    assert.deepEqual(
      await decode("cp210x", "onPacket", given),
      await decode("cp210x", "onPacket", [Buffer.concat(given)]),
    );
  });
});

Deno.test("no notification throws, or gives data", () =>
  check(fc.constantFrom("acm", "ch34x", "pl2303"), packets, async (driver, given) => {
    assert.deepEqual(dataOf(await decode(driver, "onNotification", given)), []);
  }));

Deno.test("a PL2303's notification that ends before its state is not taken for lines that are all low", async () => {
  const found = (length: number) => decode("pl2303", "onNotification", [new Uint8Array(length)]);
  assert.deepEqual([(await found(8)).length, (await found(9)).length], [0, 1]);
});

Deno.test("whatever the descriptors say, no two ports share an interface", () => {
  const number = fc.nat(6);
  const setting = fc.record({
    codes: fc.constantFrom([2, 2, 1], [2, 2, 1], [2, 2, 0xff], [2, 6, 0], [10, 0, 0], [10, 0, 0], [0xff, 2, 0]),
    extra: fc.array(fc.tuple(fc.constantFrom(1, 2, 6, 6), fc.array(number, { maxLength: 3 })), { maxLength: 3 }),
    hasEndpoints: fc.constantFrom(true, true, false),
  });
  const property = fc.property(
    fc.array(setting, { maxLength: 7 }),
    fc.constantFrom(undefined, "acm"),
    (settings, driver) => {
      const body = settings.flatMap(({ codes, extra, hasEndpoints }, n) => [
        [9, 4, n, 0, hasEndpoints ? 2 : 0, ...codes, 0],
        ...extra.map(([subtype, fields]) => [3 + fields.length, 0x24, subtype, ...fields]),
        ...hasEndpoints ? [endpoint(0x81 + n, 2, 64), endpoint(1 + n, 2, 64)] : [],
      ]);
      const parsed = parseConfiguration(Uint8Array.from(configuration(body, { count: settings.length })), "full");
      const ports = findSerialPorts({ descriptor: { vendorId: 1, productId: 2 }, configuration: parsed }, { driver });
      const used = ports.flatMap(({ interfaces }) => interfaces);
      assert.equal(new Set(used).size, used.length);
    },
  );
  fc.assert(property, runs(1000));
});
