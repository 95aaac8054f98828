import assert from "node:assert/strict";
import { attach } from "../../mod.ts";
import { openDisk } from "../../src/drivers/disk/mod.ts";
import { openHid } from "../../src/drivers/hid/mod.ts";
import { openSerial } from "../../src/drivers/serial/mod.ts";
import { diskDevice, hidDevice, serialDevice, serve } from "../../src/testing/mod.ts";

Deno.test("each driver says of a device with no configuration that it needs one", async () => {
  const openPort = (device) => openSerial(device, { baudRate: 9600 });
  const cases = [
    [diskDevice, openDisk, /not configured.*setConfiguration/],
    [hidDevice, openHid, /not configured.*setConfiguration/],
    [serialDevice, openPort, /in configuration 1, which is not active/],
  ] as const;
  for (const [make, open, message] of cases) {
    await using server = serve([make()]);
    await using device = await attach(server.address, "1-1", { configuration: false });
    await assert.rejects(open(device), { code: "invalid", message });
  }
});
