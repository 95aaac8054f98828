// This runs under every runtime.
import assert from "node:assert/strict";
import { diskDevice, hidDevice, loopbackDevice, serialDevice, serve } from "../../src/testing/mod.ts";
import { useEverything } from "./use_everything.ts";

Deno.test("every driver and web API carries data", async () => {
  await using server = serve([loopbackDevice(), serialDevice(), hidDevice(), diskDevice()]);
  await server.ready;
  const worked = await useEverything(server.address);
  assert.deepEqual(worked, ["./disk", "./hid", "./serial", "./serialport", "./webhid", "./webserial", "./webusb"]);
});
