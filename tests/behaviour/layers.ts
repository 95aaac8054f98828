import assert from "node:assert/strict";
import { openSerial, type SerialPort } from "../../src/drivers/serial/mod.ts";
import { createUSB } from "../../src/web/usb/mod.ts";
import { bytes, noise, take, text } from "../support/data.ts";
import { isPending, until } from "../support/waiting.ts";
import { type HostTest, open, PATIENT, SERIAL } from "./host.ts";

/** Linux's gadget hangs up its tty when it is configured, and drops what comes before the echo has opened it again. */
async function untilEchoing(port: SerialPort): Promise<void> {
  const writer = port.writable.getWriter();
  const readUpTo = async (last: number) => {
    for await (const chunk of port.readable.values({ preventCancel: true })) if (chunk.at(-1) === last) return;
  };
  const heard = readUpTo(0);
  await until(() => writer.write(Uint8Array.of(0)).then(async () => !await isPending(heard)), "an echo");
  await Promise.all([writer.write(Uint8Array.of(1)), readUpTo(1)]);
  writer.releaseLock();
}

export function layers(test: HostTest): void {
  test("a megabyte is echoed intact through the serial port", async (host) => {
    await using device = await open(host, SERIAL);
    await using port = await openSerial(device, { baudRate: 115200 });
    await untilEchoing(port);
    const data = noise(1 << 20);
    const [echo] = await Promise.all([
      take(port.readable, data.length),
      ReadableStream.from([data]).pipeTo(port.writable),
    ]);
    assert.deepEqual(echo, data);
  });

  test("WebUSB finds a freshly bound device by class and serial number, and its claims survive a reset", async (host) => {
    await host.unplugLoopback();
    await host.replugLoopback();
    await using usb = createUSB(host.address, { ...PATIENT, filters: [{ vendorId: 0x1209, productId: 2 }] });
    const device = await usb.requestDevice({ filters: [{ classCode: 0xff, serialNumber: "SN-loopback" }] });
    assert.deepEqual([device.productName, device.configurations[0].interfaces.length], ["loopback", 1]);
    await device.open();
    await device.claimInterface(0);
    await Promise.all([assert.rejects(device.transferIn(1, 512), { name: "AbortError" }), device.reset()]);
    await device.transferOut(2, bytes("after"));
    assert.equal(text((await device.transferIn(1, 512)).data!), "after");
  });

  test("WebUSB reports an unplug and a replug, and nothing for a reset after close", async (host) => {
    const filters = [{ vendorId: 0x1209, productId: 2 }];
    await using usb = createUSB(host.address, { ...PATIENT, filters, pollInterval: 20 });
    const device = await usb.requestDevice({ filters });
    const events: string[] = [];
    const next = (type: string) => new Promise((resolve) => usb.addEventListener(type, resolve, { once: true }));
    usb.onconnect = usb.ondisconnect = ({ type }) => events.push(type);
    for (let i = 0; i < 2; i++) await device.open().then(() => device.close());
    await device.open();
    await Promise.all([next("disconnect"), host.unplugLoopback()]);
    await Promise.all([next("connect"), host.replugLoopback()]);
    assert.deepEqual(events, ["disconnect", "connect"]);
  });
}
