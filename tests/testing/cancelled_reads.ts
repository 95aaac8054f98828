// Run with --expose-gc. Prints the bytes by which the heap grows with each cancelled read of an idle virtual device.
import { attach } from "../../mod.ts";
import { cp210xDevice, hidDevice, loopbackDevice, serialDevice, serve } from "../../src/testing/mod.ts";
import { fence } from "../support/data.ts";

const READS = 2000;

const growths = [];
for (const make of [loopbackDevice, serialDevice, cp210xDevice, hidDevice]) {
  await using server = serve([make()]);
  await using device = await attach(server.address, "1-1");
  const { address: endpoint } = device.endpoints.findLast(({ direction }) => direction === "in")!;
  const heaps = [];
  // The client remembers its latest 4,096 cancels, so the first rounds do not count.
  for (let round = 0; round < 4; round++) {
    for (let i = 0; i < READS; i++) {
      const urb = device.submit({ endpoint, length: 512 });
      await fence(device);
      await urb.kill();
    }
    gc();
    heaps.push(Deno.memoryUsage().heapUsed);
  }
  growths.push((heaps[3] - heaps[2]) / READS);
}
console.log(JSON.stringify(growths));
