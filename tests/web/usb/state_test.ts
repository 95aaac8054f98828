// The specification's rules on a device's state, and the exception that each names.
import assert from "node:assert/strict";
import { attach, listDevices } from "../../../mod.ts";
import { pause } from "../../../src/support/timers.ts";
import { serve } from "../../../src/testing/mod.ts";
import { createUSB, type USBDevice } from "../../../src/web/usb/mod.ts";
import { isPending, until } from "../../support/waiting.ts";
import { bytesOf, rejectsAs } from "../support.ts";
import { claimed, found, UNANSWERED, VENDOR } from "./fixture.ts";

const ONE = Uint8Array.of(1);
const NEEDING_OPEN: Record<string, (device: USBDevice) => Promise<unknown>> = {
  selectConfiguration: (device) => device.selectConfiguration(1),
  claimInterface: (device) => device.claimInterface(0),
  releaseInterface: (device) => device.releaseInterface(0),
  selectAlternateInterface: (device) => device.selectAlternateInterface(0, 0),
  controlTransferIn: (device) => device.controlTransferIn(VENDOR, 1),
  controlTransferOut: (device) => device.controlTransferOut(VENDOR),
  clearHalt: (device) => device.clearHalt("in", 1),
  transferIn: (device) => device.transferIn(1, 512),
  transferOut: (device) => device.transferOut(2, ONE),
  isochronousTransferIn: (device) => device.isochronousTransferIn(4, [1]),
  isochronousTransferOut: (device) => device.isochronousTransferOut(4, ONE, [1]),
  reset: (device) => device.reset(),
};

for (const [name, call] of Object.entries(NEEDING_OPEN)) {
  Deno.test(`${name} is an InvalidStateError on a closed device, and a NotFoundError on one that is gone`, async () => {
    await using fixture = await found();
    const { device, server } = fixture;
    await rejectsAs("InvalidStateError", call(device));
    await device.open();
    await server.unplug("1-1");
    await until(() => !device.opened, "the unplug");
    await rejectsAs("NotFoundError", call(device));
  });
}

Deno.test("open and close may be repeated, and only an open device is imported", async () => {
  await using fixture = await found();
  const { device, server } = fixture;
  await Promise.all([device.open(), device.open()]);
  assert.deepEqual([device.opened, await listDevices(server.address)], [true, []]);
  await Promise.all([device.close(), device.close()]);
  assert.equal(device.opened, false);
  await (await attach(server.address, "1-1")).close();
});

Deno.test("open and close are a NotFoundError on a device that is gone", async () => {
  await using fixture = await found();
  await fixture.server.unplug("1-1");
  await rejectsAs("NotFoundError", fixture.device.open());
  await rejectsAs("NotFoundError", fixture.device.close());
});

Deno.test("an unknown configuration, interface or setting is a NotFoundError", async () => {
  await using fixture = await claimed(0);
  const { device } = fixture;
  await rejectsAs("NotFoundError", device.selectConfiguration(3));
  await rejectsAs("NotFoundError", device.claimInterface(9));
  await rejectsAs("NotFoundError", device.releaseInterface(9));
  await rejectsAs("NotFoundError", device.selectAlternateInterface(9, 0));
  await rejectsAs("NotFoundError", device.selectAlternateInterface(0, 1));
});

Deno.test("an interface of any class is claimed and released, and both may be repeated", async () => {
  await using fixture = await claimed(0, 0);
  const { device } = fixture;
  const claims = () => device.configuration!.interfaces.map(({ claimed }) => claimed);
  assert.deepEqual(claims(), [true, false, false]);
  await Promise.all([device.releaseInterface(0), device.releaseInterface(0)]);
  assert.deepEqual(claims(), [false, false, false]);
});

Deno.test("a setting needs a claim, and releasing returns the interface to its first", async () => {
  await using fixture = await claimed();
  const { device } = fixture;
  const entry = device.configuration!.interfaces[1];
  await rejectsAs("InvalidStateError", device.selectAlternateInterface(1, 1));
  await device.claimInterface(1);
  await device.selectAlternateInterface(1, 1);
  assert.equal(entry.alternate, entry.alternates[1]);
  await device.releaseInterface(1);
  await device.claimInterface(1);
  assert.equal(entry.alternate, entry.alternates[0]);
});

Deno.test("another configuration releases every claim, and outlasts close", async () => {
  await using fixture = await claimed(0);
  const { device } = fixture;
  await device.selectConfiguration(2);
  assert(device.configurations.every(({ interfaces }) => interfaces.every(({ claimed }) => !claimed)));
  await device.close();
  assert.equal(device.configuration, device.configurations[1]);
  await device.open();
  await device.claimInterface(0);
  assert.deepEqual(bytesOf((await device.transferIn(7, 512)).data), [7]);
});

Deno.test("claims and settings survive a reset and the active configuration, but not close", async () => {
  await using fixture = await claimed(1);
  const { device } = fixture;
  await device.selectAlternateInterface(1, 1);
  await device.reset();
  await device.selectConfiguration(1);
  assert.equal((await device.isochronousTransferIn(4, [8])).packets[0].status, "ok");
  await device.close();
  await device.open();
  assert.equal(device.configuration!.interfaces[1].claimed, false);
});

const ABORTING: Record<string, [change: (device: USBDevice) => Promise<void>, sparesOthers: boolean]> = {
  releaseInterface: [(device) => device.releaseInterface(1), true],
  selectAlternateInterface: [(device) => device.selectAlternateInterface(1, 1), true],
  selectConfiguration: [(device) => device.selectConfiguration(2), false],
  reset: [(device) => device.reset(), false],
  close: [(device) => device.close(), false],
  forget: [(device) => device.forget(), false],
};

for (const [name, [change, sparesOthers]] of Object.entries(ABORTING)) {
  Deno.test(`${name} aborts the transfers of ${sparesOthers ? "its" : "every"} interface`, async () => {
    await using fixture = await claimed(0, 1);
    const { device } = fixture;
    const [own, ownOut, other] = [device.transferIn(3, 64), device.transferOut(3, ONE), device.transferIn(1, 512)]
      .map((transfer) => rejectsAs("AbortError", transfer));
    await change(device);
    await Promise.all([own, ownOut]);
    assert.equal(await isPending(other), sparesOthers);
    await device.close();
    await other;
  });
}

for (const [name, [change]] of Object.entries(ABORTING)) {
  Deno.test(`${name} aborts a small write that waits behind a large one`, async () => {
    await using fixture = await claimed(1);
    const { device } = fixture;
    const writes = [new Uint8Array(3 << 20), ONE, ONE].map((data) =>
      rejectsAs("AbortError", device.transferOut(3, data))
    );
    await device.controlTransferOut(VENDOR);
    await Promise.all([change(device), ...writes]);
  });
}

Deno.test("releasing does not wait for reads that a trickle would fill", async () => {
  const tick = () => pause(1).then(() => ONE);
  const endpoints = [{ address: 0x81, type: "bulk", read: tick } as const];
  await using server = serve([{ vendorId: 1, productId: 2, interfaces: [{ endpoints }] }]);
  await using usb = createUSB(server.address);
  const [device] = await usb.getDevices();
  await device.open();
  await device.claimInterface(0);
  const reads = Array.from({ length: 512 }, () => device.transferIn(1, 512).then(() => "ok", ({ name }) => name));
  await reads[0];
  await device.releaseInterface(0);
  assert.deepEqual([await reads[0], await reads.at(-1)], ["ok", "AbortError"]);
});

Deno.test("reset aborts a control transfer", async () => {
  await using fixture = await claimed();
  await Promise.all([rejectsAs("AbortError", fixture.device.controlTransferIn(UNANSWERED, 1)), fixture.device.reset()]);
});

Deno.test("a transfer on an interface that is changing is an InvalidStateError", async () => {
  await using fixture = await claimed(1);
  const { device } = fixture;
  const resubmit = device.transferIn(3, 64).catch(() => device.transferIn(3, 64));
  await Promise.all([rejectsAs("InvalidStateError", resubmit), device.selectAlternateInterface(1, 0)]);
});

Deno.test("a device that another client has is a NetworkError that says so", async () => {
  await using fixture = await found({ busyTimeout: 0 });
  await using _other = await attach(fixture.server.address, "1-1");
  await assert.rejects(fixture.device.open(), { name: "NetworkError", message: /another client has it/ });
});
