import assert from "node:assert/strict";
import { attach, type Device } from "../../mod.ts";
import { attached, configuration, DEVICE_DESCRIPTOR, endpoint, Peer, setting } from "../support/scripted_server.ts";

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
  await using t = await attached({}, { descriptors, record: { path: "/sys/devices/platform/usb3/3-7" } });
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

const STRINGS: Record<string, [bytes: number[] | null, text: string | undefined]> = {
  "a stalled string": [null, undefined],
  "an empty reply": [[], undefined],
  "another descriptor type": [[4, 2, 65, 0], undefined],
  "a length of 0": [[0, 3, 65, 0], undefined],
  "a length beyond the data": [[40, 3, 65, 0, 66, 0], "AB"],
  "an odd length": [[5, 3, 65, 0, 66], "A"],
  "NUL padding": [[8, 3, 65, 0, 0, 0, 0, 0], "A"],
  "a lone surrogate": [[4, 3, 0x3d, 0xd8], "\ufffd"],
  "a surrogate pair": [[6, 3, 0x3d, 0xd8, 0x0c, 0xdd], "🔌"],
};

for (const [name, [bytes, text]] of Object.entries(STRINGS)) {
  Deno.test(`getString copes with ${name}, on a device with no language list`, async () => {
    await using t = await attached({}, { descriptors: { 0x0301: bytes } });
    t.peer.automatic = true;
    assert.equal(await t.device.getString(1), text);
  });
}

Deno.test("getString asks in the device's first language", async () => {
  await using t = await attached();
  const reading = t.device.getString(2);
  t.peer.complete(await t.peer.next(), { data: [4, 3, 0x07, 0x04] });
  const request = await t.peer.next();
  assert.deepEqual(request.setup.slice(0, 6), [0x80, 6, 2, 3, 0x07, 0x04]);
  t.peer.complete(request, { data: [4, 3, 0xe4, 0] });
  assert.equal(await reading, "ä");
});
