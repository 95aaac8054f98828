// What the core forgives of devices and servers, through WebUSB.
import assert from "node:assert/strict";
import type { TransportOpener } from "../../../mod.ts";
import { createUSB } from "../../../src/web/usb/mod.ts";
import { LINUX_PATH, type Quirks, quirkyPeer, STALL } from "../../support/quirky_device.ts";
import { listReply, record } from "../../support/wire.ts";

/** An open device on a scripted server, with both its interfaces claimed. */
async function claimed(quirks: Quirks) {
  let latest: ReturnType<typeof quirkyPeer> | undefined;
  let isListed = false;
  const server: TransportOpener = () => {
    if (isListed) return (latest = quirkyPeer(quirks)).peer.transport;
    isListed = true;
    return { readable: ReadableStream.from([listReply([record(quirks.record)])]), writable: new WritableStream() };
  };
  const usb = createUSB(server);
  const device = await usb.requestDevice({ filters: [] });
  await device.open();
  await Promise.all([device.claimInterface(0), device.claimInterface(1)]);
  const { peer, requests } = latest!;
  requests.length = 0;
  async function assertReads(endpoint: number) {
    const reading = device.transferIn(endpoint, 512);
    await Promise.race([reading, peer.next().then((command) => peer.complete(command, { data: [7] }))]);
    assert.equal((await reading).data!.getUint8(0), 7);
  }
  return { device, requests, assertReads, [Symbol.asyncDispose]: () => usb.close() };
}

const stalling = (prefix: string): Quirks["answer"] => ({ name }) => name.startsWith(prefix) && STALL;

Deno.test("an interface with one setting may stall its selection, and one with two may not", async () => {
  await using fixture = await claimed({ answer: stalling("01 0b") });
  await fixture.device.selectAlternateInterface(0, 0);
  await fixture.assertReads(1);
  await assert.rejects(fixture.device.selectAlternateInterface(1, 1), { name: "NetworkError" });
});

Deno.test("a device that stalls the configuration that it is in opens, on Linux and elsewhere", async () => {
  for (const path of [LINUX_PATH, "/other"]) {
    await using fixture = await claimed({ record: { path }, active: 1, answer: stalling("00 09") });
    await fixture.device.selectConfiguration(1);
    await fixture.assertReads(1);
  }
});

Deno.test("a reset that the device stalls selects the configuration and the settings again", async () => {
  await using fixture = await claimed({ answer: stalling("23 03") });
  await fixture.device.selectAlternateInterface(1, 1);
  await fixture.device.reset();
  assert.deepEqual(fixture.requests.slice(1), ["23 03 0004 0000 0", "00 09 0001 0000 0", "01 0b 0001 0001 0"]);
  await fixture.assertReads(6);
});
