// HID devices that depart from their descriptors, or that fail now and then.
import assert from "node:assert/strict";
import { hidDevice, Stall } from "../../../src/testing/mod.ts";
import { noise } from "../../support/data.ts";
import { fromHex, opened, UNNUMBERED } from "./fixture.ts";

/** Feature reports 1, of 2 bytes, and 2, of 16. */
const TWO_FEATURES = fromHex("0600ff 0901 a101 1500 26ff00 7508  8501 9502 0901 b102  8502 9510 0902 b102  c0");

function answering(reportDescriptor: Uint8Array, answer: (reportId: number) => Uint8Array) {
  const virtual = hidDevice({ reportDescriptor });
  const { control } = virtual;
  virtual.control = (request, signal) =>
    request.requestType === 0xa1 ? answer(request.value & 0xff).subarray(0, request.length) : control(request, signal);
  return virtual;
}

Deno.test("a feature report that is longer than its id declares comes whole", async () => {
  await using t = await opened(answering(TWO_FEATURES, (id) => Uint8Array.of(id, ...noise(10))));
  assert.deepEqual(await t.hid.receiveFeatureReport(1), { reportId: 1, data: noise(10) });
});

Deno.test("a feature report is asked for by an id that the device does not declare", async () => {
  await using t = await opened(answering(UNNUMBERED, (id) => Uint8Array.of(id, 2, 3, 4, 5)));
  assert.deepEqual(await t.hid.receiveFeatureReport(1), { reportId: 1, data: Uint8Array.of(1, 2, 3, 4, 5) });
});

Deno.test("stalls that are a minute apart do not add up to a failure", async () => {
  const virtual = hidDevice();
  let next = Promise.withResolvers<Uint8Array>();
  let asked = Promise.withResolvers<void>();
  virtual.interfaces[0].endpoints[0].read = () => (asked.resolve(), next.promise);
  await using t = await opened(virtual, { depth: 1 });
  const now = performance.now.bind(performance);
  using _clock = { [Symbol.dispose]: () => performance.now = now };
  for (let minutes = 0; minutes < 10; minutes++) {
    await asked.promise;
    const { reject } = next;
    [next, asked] = [Promise.withResolvers(), Promise.withResolvers()];
    performance.now = () => now() + minutes * 60_000;
    reject(new Stall());
  }
  next.resolve(noise(8));
  assert.deepEqual((await t.hid.readable.getReader().read()).value?.data, noise(8));
});
