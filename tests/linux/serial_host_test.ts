// Ports that others wrote, behind Linux's own server: QEMU's model of an FTDI chip, and Linux's ACM gadget.
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { openSerial } from "../../src/drivers/serial/mod.ts";
import { open } from "../behaviour/host.ts";
import { bytes, failedAs, noise, take, text } from "../support/data.ts";
import { isPending, until } from "../support/waiting.ts";
import { testsOnLinux } from "./guest.ts";

const test = testsOnLinux();

/** Sends back what comes out of the adapter's cable. */
async function loopbackPlug(port: number) {
  const cable = await Deno.connect({ hostname: "127.0.0.1", port });
  cable.setNoDelay();
  // With room for everything, since QEMU stops the whole guest while it waits to write.
  const room = new TransformStream({}, {}, { highWaterMark: Infinity });
  const unplugged = new AbortController();
  const echoing = cable.readable.pipeThrough(room, unplugged).pipeTo(cable.writable).catch(() => {});
  return { [Symbol.asyncDispose]: () => (unplugged.abort(), echoing) };
}

test("1 MiB goes through QEMU's FTDI and comes back exactly", async (guest) => {
  await using _plug = await loopbackPlug(guest.uartPort);
  await using device = await open(guest, "1-3");
  await using port = await openSerial(device, { baudRate: 921_600, failOnLineError: true });
  const data = noise(1 << 20);
  const [echoed] = await Promise.all([take(port.readable, data.length), port.writable.getWriter().write(data)]);
  assert.equal(port.driver, "ftdi");
  assert.equal(Buffer.compare(echoed, data), 0);
});

test("QEMU's FTDI takes every request, and closes again and again while data flows", async (guest) => {
  await using _plug = await loopbackPlug(guest.uartPort);
  await using device = await open(guest, "1-3");
  for (const baudRate of [300, 115_200, 3_000_000]) {
    await using port = await openSerial(device, { baudRate, dataBits: 7, parity: "odd", flowControl: "hardware" });
    await port.setSignals({ requestToSend: false, break: false });
    await port.purge("both");
    assert.equal((await port.getSignals()).ringIndicator, false);
    const writer = port.writable.getWriter();
    await writer.write(bytes("!"));
    while (!text(await take(port.readable, 1)).includes("!"));
    await writer.write(new Uint8Array(2000));
  }
});

test("the ACM gadget is read on after its IN endpoint has stalled", async (guest) => {
  await using device = await open(guest, "5-1");
  const input = device.endpoints.find(({ type, direction }) => type === "bulk" && direction === "in")!;
  await device.controlOut({ requestType: 2, request: 3, value: 0, index: input.address });
  await assert.rejects(device.read(input.address, 512), failedAs("stall"));
  await using port = await openSerial(device, { baudRate: 115_200 });
  // The gadget drops what comes while it reopens its tty.
  const [writer, reading] = [port.writable.getWriter(), take(port.readable, 1)];
  await until(() => writer.write(bytes("!")).then(() => isPending(reading)).then((pending) => !pending), "an echo");
  assert.equal(text(await reading)[0], "!");
});
