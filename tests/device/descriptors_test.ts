import assert from "node:assert/strict";
import { attach, type Device } from "../../mod.ts";
import { LINUX_PATH } from "../support/quirky_device.ts";
import {
  attached,
  configuration,
  DEVICE_DESCRIPTOR,
  endpoint,
  Peer,
  type Script,
  setting,
} from "../support/scripted_server.ts";

const BULK = [setting(0, 0, 2), endpoint(0x81, 2, 512), endpoint(0x02, 2, 512)];
const addresses = (device: Device) => device.endpoints.map(({ address }) => address);

const FLAWED: Record<string, [bytes: number[], endpoints: number[]]> = {
  "a total length that is too large": [configuration(BULK, { total: 0xffff }), [0x81, 0x02]],
  "a total length that cuts an entry": [configuration(BULK, { total: 28 }), [0x81]],
  "a total length of 0": [configuration(BULK, { total: 0 }), []],
  "too many interfaces claimed": [configuration(BULK, { count: 9 }), [0x81, 0x02]],
  "no interfaces claimed": [configuration(BULK, { count: 0 }), [0x81, 0x02]],
  "too many endpoints claimed": [configuration([setting(0, 0, 30), BULK[1]]), [0x81]],
  "too few endpoints claimed": [configuration([setting(0, 0, 1), BULK[1], BULK[2]]), [0x81, 0x02]],
  "an entry of length 0": [configuration([BULK[0], BULK[1], [0, 0x24], BULK[2]]), [0x81]],
  "an entry that runs past the end": [configuration([BULK[0], BULK[1], [200, 0x24, 1]]), [0x81]],
  "oversized entries": [configuration([[11, ...BULK[0].slice(1), 0, 0], [9, ...BULK[1].slice(1), 0, 0]]), [0x81]],
  "a truncated endpoint": [configuration([BULK[0], [4, 5, 0x81, 2], BULK[2]]), [0x02]],
  "a repeated endpoint and endpoint 0": [configuration([...BULK, BULK[1], endpoint(0x80, 2, 64)]), [0x81, 0x02]],
  "an endpoint before any interface": [configuration([BULK[1], BULK[0], BULK[2]]), [0x02]],
  "sparse numbers": [configuration([setting(5, 2, 1), BULK[1], setting(200, 0, 1), BULK[2]], { value: 7 }), [
    0x81,
    0x02,
  ]],
};

for (const [name, [bytes, endpoints]] of Object.entries(FLAWED)) {
  Deno.test(`a configuration with ${name} attaches with what can be read`, async () => {
    await using t = await attached({}, { descriptors: { 0x0200: bytes } });
    assert.deepEqual(addresses(t.device), endpoints);
  });
}

Deno.test("on a Linux server, an endpoint beyond bNumEndpoints is described, and refused with the reason", async () => {
  const descriptors = { 0x0200: FLAWED["too few endpoints claimed"][0] };
  await using t = await attached({}, { descriptors, record: { path: LINUX_PATH } });
  assert.deepEqual([addresses(t.device), t.device.alternates[0].endpoints.length], [[0x81], 2]);
  await assert.rejects(t.device.write(0x02, Uint8Array.of(1)), { code: "invalid", message: /bNumEndpoints/ });
});

Deno.test("a false configuration count gives the configurations that exist", async () => {
  for (const count of [0, 255]) {
    await using t = await attached({}, { descriptors: { 0x0100: DEVICE_DESCRIPTOR.with(17, count) } });
    assert.equal(t.device.configurations.length, 1);
  }
});

Deno.test("a device that stalls or garbles every descriptor attaches with the server's record", async () => {
  for (const answer of [null, [], [18, 1, 0], Array(18).fill(0xff)]) {
    await using t = await attached({}, { descriptors: { 0x0100: answer, 0x0200: answer } });
    assert.deepEqual([t.device.descriptor.vendorId, t.device.configurations], [0x1234, []]);
  }
});

Deno.test("the configuration option chooses among several, and refuses one that is not there", async () => {
  const second = configuration([setting(0, 0, 1), endpoint(0x87, 2, 512)], { value: 5 });
  const script = { descriptors: { 0x0100: DEVICE_DESCRIPTOR.with(17, 2), 0x0201: second } };
  await using t = await attached({ configuration: 5 }, script);
  assert.deepEqual(addresses(t.device), [0x87]);
  const peer = new Peer(script);
  await assert.rejects(
    attach(() => peer.transport, "3-7", { configuration: 2 }),
    /no configuration 2 \(choose from 1, 5\)/,
  );
  assert(peer.closedByClient);
});

Deno.test("a SuperSpeed companion is parsed, and sets the size of an isochronous packet", async () => {
  const entries = [setting(0, 0, 1), endpoint(0x81, 1, 1024, 1), [6, 48, 1, 2, 0, 0x18], [3, 0x25, 9]];
  await using t = await attached({}, { record: { speed: 5 }, descriptors: { 0x0200: configuration(entries) } });
  const [{ companion, extra }] = t.device.endpoints;
  assert.deepEqual(companion, { maxBurst: 1, attributes: 2, bytesPerInterval: 6144 });
  assert.deepEqual([extra, t.device.configuration!.maxPower], [[Uint8Array.of(3, 0x25, 9)], 400]);
  assert.throws(() => t.device.submit({ endpoint: 0x81, packets: [6145] }), /from 0 to 6144/);
});

/** The most bytes in an isochronous packet of 0x81, from the refusal of a larger one. */
async function capacity(record: Script["record"], ...entries: number[][]): Promise<number> {
  await using t = await attached({}, {
    record,
    descriptors: { 0x0200: configuration([setting(0, 0, 1), ...entries]) },
  });
  const refusal = await Promise.try(() => t.device.submit({ endpoint: 0x81, packets: [1e6] })).catch(String);
  return Number(/from 0 to (\d+)/.exec(refusal as string)![1]);
}

Deno.test("an isochronous packet holds what Linux allows, with the descriptor's errors repaired", async () => {
  const iso = (size: number) => endpoint(0x81, 1, size, 1);
  const companion = (burst: number, attributes = 0) => [6, 48, burst, attributes, 0, 0];
  const cases: [Script["record"], number[][], number][] = [
    [{ speed: 0 }, [iso(1024), companion(3)], 4096],
    [{ speed: 4 }, [iso(1024), companion(3)], 4096],
    [{ speed: 0 }, [iso(1024), companion(15, 0x80), [8, 49, 0, 0, 0x50, 0xc3, 0, 0]], 50_000],
    [{ speed: 0 }, [iso(0x1400)], 3072],
    [{ speed: 3 }, [iso(1024), companion(3)], 1024],
    [{ speed: 5 }, [iso(1024), companion(200)], 16 * 1024],
    [{ speed: 5 }, [iso(1024), companion(0, 3)], 3 * 1024],
    [{ speed: 2 }, [iso(1500)], 1500],
    [{ speed: 2 }, [iso(0x800 + 100)], 100],
    [{ speed: 3, path: LINUX_PATH }, [iso(0x800 + 100)], 200],
    [{ speed: 2, path: LINUX_PATH }, [iso(1500)], 1023],
    [{ speed: 3, path: LINUX_PATH }, [iso(0x800 + 1500)], 2048],
    [{ speed: 5, path: LINUX_PATH }, [iso(0x800 + 100)], 1024],
  ];
  for (const [record, entries, expected] of cases) assert.equal(await capacity(record, ...entries), expected);
});

Deno.test("a stream reads in the packets that the server uses", async () => {
  const cases: [Script["record"], number[], number][] = [
    [{ speed: 2, path: LINUX_PATH }, endpoint(0x81, 3, 512, 1), 64],
    [{ speed: 1, path: LINUX_PATH }, endpoint(0x81, 2, 64), 8],
    [{ speed: 2 }, endpoint(0x81, 2, 512), 512],
    [{ speed: 3 }, endpoint(0x81, 2, 2048), 1024],
  ];
  for (const [record, entry, expected] of cases) {
    await using t = await attached({}, { record, descriptors: { 0x0200: configuration([setting(0, 0, 1), entry]) } });
    t.device.readable(0x81, { size: 1, depth: 1 });
    assert.equal((await t.peer.next()).length, expected);
  }
});

Deno.test("an unknown speed with a companion is SuperSpeed for the interval and the power too", async () => {
  const entries = [setting(0, 0, 1), endpoint(0x81, 3, 8, 5), [6, 48, 0, 0, 8, 0]];
  await using t = await attached({}, { record: { speed: 0 }, descriptors: { 0x0200: configuration(entries) } });
  t.device.submit({ endpoint: 0x81, length: 8 });
  assert.deepEqual([(await t.peer.next()).interval, t.device.configuration!.maxPower], [16, 400]);
});

Deno.test("on a Linux server, an address belongs to the first interface that has it, and uses up no count", async () => {
  const entries = [setting(0, 0, 0), setting(0, 1, 1), BULK[1], setting(1, 0, 1), BULK[1], BULK[2]];
  await using t = await attached({}, { record: { path: LINUX_PATH }, descriptors: { 0x0200: configuration(entries) } });
  assert.deepEqual(addresses(t.device), [0x02]);
  await assert.rejects(t.device.read(0x81, 512), /Call setInterface\(0, 1\)/);
});
