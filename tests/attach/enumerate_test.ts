import assert from "node:assert/strict";
import { attach } from "../../mod.ts";
import { readStrings } from "../../src/device/read_strings.ts";
import { loopbackDevice, serialDevice, serve } from "../../src/testing/mod.ts";
import { attachedQuirky, quirkyPeer, STALL } from "../support/quirky_device.ts";
import { countRoundTrips } from "../support/round_trips.ts";
import { configuration, DEVICE_DESCRIPTOR, endpoint, setting, WINDOWS_HOST } from "../support/scripted_server.ts";

const DEVICE = "80 06 0100 0000 18";
const HEADER = "80 06 0200 0000 9";
const WHOLE = "80 06 0200 0000 92";
const SELECT = "00 09 0001 0000 0";
const SECOND = configuration([setting(0, 0, 1), endpoint(0x87, 2, 512)], { value: 5 });
const TWO_CONFIGURATIONS = { 0x0100: DEVICE_DESCRIPTOR.with(17, 2), 0x0201: SECOND };

Deno.test("attach takes three round trips, however many configurations there are, and one more by ids", async () => {
  const { interfaces } = loopbackDevice();
  await using server = serve([serialDevice(), { ...loopbackDevice(), otherConfigurations: [interfaces, interfaces] }]);
  for (const [selector, configuration, expected] of [["1-1", undefined, 3], ["1-2", 3, 3], [{ productId: 3 }, 1, 4]]) {
    await using link = countRoundTrips(server.address);
    await using device = await attach(link.server, selector as string, { configuration: configuration as number });
    assert.deepEqual([link.count, device.configuration?.value], [expected, configuration ?? 1]);
  }
});

Deno.test("all of a device's strings take two round trips, and a serial number with the attach takes none", async () => {
  await using server = serve([{ ...serialDevice(), serialNumber: "A" }]);
  await using link = countRoundTrips(server.address);
  await using device = await attach(link.address, "1-1", { readsSerialNumber: true });
  assert.deepEqual([link.count, device.serialNumberAtImport], [3, "A"]);
  assert((await readStrings(device)).size >= 3);
  assert.equal(link.count, 5);
});

Deno.test("attach asks only what Linux asks, in its order", async () => {
  await using t = await attachedQuirky({});
  assert.deepEqual(t.enumeration, [DEVICE, HEADER, WHOLE, SELECT]);
});

Deno.test("the descriptor's count of configurations stands against the record's", async () => {
  await using more = await attachedQuirky({ count: 0, descriptors: TWO_CONFIGURATIONS });
  await using fewer = await attachedQuirky({ count: 2, descriptors: { 0x0201: SECOND } });
  assert.deepEqual([more.device.configurations.length, fewer.device.configurations.length], [2, 1]);
});

const FLAKES = {
  "a stall": STALL,
  "an empty answer": {},
  "another descriptor": { data: [9, 7, 0, 0] },
  "an error halfway": { status: -71, data: [9, 2, 92, 0] },
};

for (const [flake, reply] of Object.entries(FLAKES)) {
  Deno.test(`each descriptor is asked for three times after ${flake}`, async () => {
    await using t = await attachedQuirky({ answer: ({ name, tries }) => name !== SELECT && tries < 3 && reply });
    assert.deepEqual([t.device.descriptor.usbVersion, t.device.endpoints.length], [0x0200, 7]);
  });
}

Deno.test("a descriptor is not asked for a fourth time, and the most that came of it is used", async () => {
  const data = [9, 2, 92, 0, 1, 1, 0, 0x80, 50, ...setting(0, 0, 1), ...endpoint(0x81, 2, 512)];
  await using t = await attachedQuirky({
    answer: ({ name, tries }) => name === WHOLE && { status: -71, data: tries === 2 ? data : data.slice(0, 12) },
  });
  assert.deepEqual([t.enumeration.filter((name) => name === WHOLE).length, t.device.endpoints.length], [3, 1]);
});

Deno.test("a header of four bytes is enough to read and select a configuration", async () => {
  await using t = await attachedQuirky({ answer: ({ name }) => name === HEADER && { data: [9, 2, 92, 0] } });
  assert.equal(t.device.configuration?.value, 1);
});

for (const [what, reply] of [["refuses", { status: -16 }], ["drops", "silence"]] as const) {
  Deno.test(`a known server that ${what} a request behind another gets one at a time from then on`, async () => {
    let behind = 0;
    await using t = await attachedQuirky({
      ...WINDOWS_HOST,
      descriptors: { 0x0301: [4, 3, 65, 0], 0x0302: [4, 3, 66, 0] },
      answer: ({ position }) => position > 0 && ++behind > 0 && reply,
    });
    assert.deepEqual(await t.device.getStrings([1, 2]), new Map([[1, "A"], [2, "B"]]));
    assert.deepEqual([behind, t.enumeration], [1, [DEVICE, HEADER, HEADER, WHOLE, SELECT]]);
  });
}

Deno.test("a known server that hangs up on a request behind another is imported again, and gets one at a time", async () => {
  for (
    const [hangsUpOn, works, imports] of [[({ position }) => position > 0, true, 2], [() => true, false, 2], [
      ({ name }) => name === WHOLE,
      false,
      1,
    ]]
  ) {
    let count = 0;
    const connect = () => {
      const { peer } = quirkyPeer({
        ...WINDOWS_HOST,
        answer: (request) => hangsUpOn(request) && (peer.end(), "silence"),
      });
      return (count++, peer.transport);
    };
    if (works) await (await attach(connect, "3-7")).close();
    else await assert.rejects(attach(connect, "3-7"), { code: "closed" });
    assert.equal(count, imports);
  }
});

Deno.test("strings that a server drops from a larger batch are asked for again, and singly from then on", async () => {
  let dropped = 0;
  await using t = await attachedQuirky({
    ...WINDOWS_HOST,
    descriptors: { 0x0301: [4, 3, 65, 0], 0x0302: [4, 3, 66, 0], 0x0303: [4, 3, 67, 0] },
    answer: ({ position }) => position > 1 && ++dropped > 0 && "silence",
  });
  for (const _ of [1, 2]) assert.deepEqual([...(await t.device.getStrings([1, 2, 3])).values()], ["A", "B", "C"]);
  assert.equal(dropped, 1);
});

Deno.test("a serial number that goes unanswered does not hold up the attach", async () => {
  let asked = 0;
  await using t = await attachedQuirky({
    ...WINDOWS_HOST,
    descriptors: { 0x0300: [4, 3, 9, 4], 0x0303: [4, 3, 67, 0] },
    answer: ({ name }) => name.startsWith("80 06 0303") && ++asked === 1 && "silence",
  }, { readsSerialNumber: true });
  assert.deepEqual([t.device.serialNumberAtImport, await t.device.getString(3)], [undefined, "C"]);
});

Deno.test("a device that turns out not to be the one is left unconfigured", async () => {
  await using server = serve([{ ...loopbackDevice(), serialNumber: "A" }, { ...loopbackDevice(), serialNumber: "B" }]);
  await using device = await attach(server.address, { serialNumber: "B" });
  await using other = await attach(server.address, "1-1", { configuration: false });
  assert.deepEqual([device.configuration?.value, other.info.configurationValue], [1, 0]);
});

Deno.test("a configuration that contradicts its header is believed, and one that is none is not", async () => {
  for (const [data, value] of [[SECOND, 5], [SECOND.with(1, 7), 1]] as const) {
    await using t = await attachedQuirky({ answer: ({ name }) => name === WHOLE && { data } });
    assert.equal(t.device.configuration?.value, value);
  }
});
