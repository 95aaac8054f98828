import assert from "node:assert/strict";
import { Anchor, attach, listDevices } from "../../mod.ts";
import { bytes, fence, queueReads, statuses, text } from "../support/data.ts";
import { isPending, until } from "../support/waiting.ts";
import { HID, type HostTest, LOOPBACK, open, PATIENT, SERIAL, SOURCE_SINK } from "./host.ts";

export function attaching(test: HostTest): void {
  test("a device is listed, and unlisted and busy while it is attached", async (host) => {
    const listed = async () => (await listDevices(host.address)).find(({ busId }) => busId === LOOPBACK);
    await until(listed, "the device to be listed");
    const { vendorId, productId, speed, configurationCount } = (await listed())!;
    assert.deepEqual([vendorId, productId, speed, configurationCount], [0x1209, 0x0002, "high", 1]);

    await using _device = await open(host, LOOPBACK);
    assert.equal(await listed(), undefined);
    await assert.rejects(open(host, LOOPBACK, { busyTimeout: 0 }), { code: "busy", message: /another client/ });
  });

  test("closing and attaching again at once succeeds", async (host) => {
    for (const selector of [LOOPBACK, { productId: 2, vendorId: 0x1209 }, LOOPBACK]) {
      await using device = await attach(host.address, selector, PATIENT);
      await device.write(0x02, bytes("again"));
      assert.equal(text(await device.read(0x81, 512)), "again");
    }
  });

  test("an unknown bus id is an error that lists the others and says what to run", async (host) => {
    await assert.rejects(open(host, "9-9"), {
      code: "not-found",
      message: /^Cannot attach 9-9 on 127\.0\.0\.1:\d+: no such device .*7-1.*Run "usbip bind -b 9-9" there\.$/,
    });
  });

  test("a filter that matches several devices lists them, and a serial number settles it", async (host) => {
    await assert.rejects(attach(host.address, { vendorId: 0x1209 }), { code: "ambiguous", message: /7-1 \(1209:0005/ });
    await using device = await attach(host.address, { vendorId: 0x1209, serialNumber: "SN-hid" }, PATIENT);
    assert.equal(device.info.busId, HID);
  });

  test("descriptors are parsed, with class-specific bytes kept", async (host) => {
    await using device = await open(host, SERIAL);
    const { interfaces, associations, value } = device.configuration!;
    assert.equal(value, 1);
    assert.deepEqual(associations.map((a) => [a.firstInterface, a.interfaceCount, a.functionClass]), [[0, 2, 2]]);
    assert.deepEqual(interfaces.map(({ alternates }) => alternates[0].interfaceClass), [0x02, 0x0a]);
    assert.deepEqual(interfaces[0].alternates[0].extra.at(-1), Uint8Array.of(5, 0x24, 6, 0, 1));
    assert.deepEqual(device.endpoints.map((e) => [e.address, e.type, e.maxPacketSize]), [
      [0x85, "interrupt", 10],
      [0x81, "bulk", 512],
      [0x02, "bulk", 512],
    ]);
    assert.equal(await device.getString(device.descriptor.serialNumberIndex), "SN-serial");
    assert.equal(await device.getString(99), undefined);
  });

  test("a device attached with no configuration refuses transfers until it has one", async (host) => {
    await using device = await open(host, SOURCE_SINK, { configuration: false });
    await assert.rejects(device.read(0x81, 512), { code: "invalid", message: /not configured/ });
    await device.setConfiguration(1);
    assert.equal((await device.read(0x81, 512)).length, 512);
    await device.setConfiguration(0);
    await assert.rejects(device.read(0x81, 512), { code: "invalid", message: /not configured/ });
  });

  test("closing finishes pending URBs as disconnected, and may be repeated", async (host) => {
    const device = await open(host, LOOPBACK);
    const urbs = queueReads(new Anchor(), device, 3);
    await fence(device);
    await Promise.all([device.close(), device.close()]);
    assert.deepEqual(await statuses(urbs), ["disconnected", "disconnected", "disconnected"]);
    assert.equal(await device.closed, undefined);
    await assert.rejects(device.read(0x81, 512), { code: "closed" });
  });

  test("an unplug ends the device, and wait gives a new one after the replug, with no write replayed", async (host) => {
    await using device = await open(host, LOOPBACK);
    // More than the device holds, so that it is still pending at the unplug.
    const write = device.submit({ endpoint: 0x02, data: new Uint8Array(1 << 20).fill(0x55) });
    await fence(device);
    await host.unplugLoopback();
    assert.notEqual((await write.done).status, "ok");
    assert.equal((await device.closed)?.code, "closed");
    await assert.rejects(open(host, LOOPBACK), { code: "not-found" });

    const waiting = open(host, LOOPBACK, { wait: true });
    assert(await isPending(waiting));
    await host.replugLoopback();
    await using replugged = await waiting;
    assert.notEqual(replugged.info.deviceNumber, device.info.deviceNumber);
    await replugged.write(0x02, bytes("fresh"));
    assert.equal(text(await replugged.read(0x81, 4096)), "fresh");
  });
}
