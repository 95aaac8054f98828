// Testing a driver with no hardware: deno test --allow-net examples/echo_driver_test.ts
import { attach } from "@usbip/client";
import { Fifo, serve, Stall, type VirtualDevice } from "@usbip/client/testing";
import assert from "node:assert/strict";
import { EchoDriver } from "./echo_driver.ts";

/** Firmware that answers in capitals, and stalls on "crash". */
function shouter(): VirtualDevice {
  const replies = new Fifo();
  function write(data: Uint8Array): Promise<void> {
    const text = new TextDecoder().decode(data);
    if (text === "crash") throw new Stall();
    return replies.put(new TextEncoder().encode(text.toUpperCase()));
  }
  const read = (length: number, signal: AbortSignal): Promise<Uint8Array> => replies.take(length, signal);
  return {
    vendorId: 0x1209,
    productId: 0x0002,
    interfaces: [{ endpoints: [{ address: 0x81, type: "bulk", read }, { address: 0x02, type: "bulk", write }] }],
  };
}

Deno.test("a reply that comes during a suspend is heard after the resume", async () => {
  await using server = serve([shouter()]);
  await using device = await attach(server.address, "1-1");
  const heard = Promise.withResolvers<string>();
  const driver = new EchoDriver(device, heard.resolve);
  await driver.suspend();
  await driver.send("hello");
  driver.resume();
  assert.equal(await heard.promise, "HELLO");
});

Deno.test("a stall reaches the caller", async () => {
  await using server = serve([shouter()]);
  await using device = await attach(server.address, "1-1");
  await assert.rejects(new EchoDriver(device, () => {}).send("crash"), /stalled/);
});
