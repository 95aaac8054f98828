import assert from "node:assert/strict";
import { Anchor, attach } from "../../mod.ts";
import { serve, sourceSinkDevice } from "../../src/testing/mod.ts";
import { pattern } from "../support/data.ts";

Deno.test("256 busy devices all make progress, and may be closed while they wait for their turn", async () => {
  await using server = serve(Array.from({ length: 256 }, () => sourceSinkDevice()));
  const devices = [];
  for (let i = 1; i <= 256; i++) devices.push(await attach(server.address, `1-${i}`));
  const anchor = new Anchor();
  // Every device reads on until the slowest has had its share.
  const last = await Promise.all(devices.map((device) =>
    new Promise((resolve) => {
      const read = (count: number) =>
        anchor.submit(device, {
          endpoint: 0x81,
          length: 512,
          onComplete({ data }) {
            if (count === 10) resolve(data);
            read(count + 1);
          },
        });
      read(1);
    })
  ));
  await Promise.all(devices.map((device) => device.close()));
  assert.deepEqual([last, anchor.empty], [Array(256).fill(pattern(512)), true]);
});
