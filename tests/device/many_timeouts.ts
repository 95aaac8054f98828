// Run with --expose-gc. Prints the size of the heap after a tenth of a million timeouts, and after all of them.
import { Anchor } from "../../mod.ts";
import { ENDPOINT, onPacketServer } from "./packet_server.ts";

const IN_FLIGHT = 1000;

await using link = await onPacketServer();
const [anchor, { signal }] = [new Anchor(), new AbortController()];
const heaps: number[] = [];
for (let timeouts = IN_FLIGHT; timeouts <= 1_000_000; timeouts += IN_FLIGHT) {
  const request = { endpoint: ENDPOINT, length: 8, timeout: 0, signal };
  await Promise.all(Array.from({ length: IN_FLIGHT }, () => anchor.submit(link.device, request).done));
  if (timeouts !== 100_000 && timeouts !== 1_000_000) continue;
  gc();
  heaps.push(Deno.memoryUsage().heapUsed);
}
console.log(JSON.stringify({ heaps, commands: link.server.log.length, inFlight: IN_FLIGHT }));
