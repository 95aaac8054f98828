import assert from "node:assert/strict";
import { attach } from "../../../mod.ts";
import { createUSB } from "../../../src/web/usb/mod.ts";
import { LOOPBACK, PATIENT } from "../../behaviour/host.ts";
import { countRoundTrips } from "../../support/round_trips.ts";
import { until } from "../../support/waiting.ts";
import { listDevices } from "../../../mod.ts";

export function pipelining(test) {
  test("true Linux is told from its imitators: attach takes 4 round trips, and WebUSB's find and open 9 at most", async (guest) => {
    const isFree = () =>
      until(async () => (await listDevices(guest.address)).some(({ busId }) => busId === LOOPBACK), "the reset");
    await isFree();
    {
      await using link = countRoundTrips(guest.address);
      await using device = await attach(link.server, LOOPBACK, PATIENT);
      assert.deepEqual([device.pipelining, link.count], [true, 4]);
    }
    await isFree();
    await using link = countRoundTrips(guest.address);
    await using usb = createUSB(link.server, PATIENT);
    await (await usb.requestDevice({ filters: [{ vendorId: 0x1209, productId: 0x0002 }] })).open();
    assert(link.count <= 9, `${link.count} round trips`);
  });

  test("usbip-vudc is told from its imitators too", async (guest) => {
    await using device = await attach(guest.vudcAddress, "usbip-vudc.0", PATIENT);
    assert(device.pipelining);
  });
}
