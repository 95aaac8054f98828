import assert from "node:assert/strict";
import { Anchor, attach, type Server } from "../../mod.ts";
import { fence, noise, queueReads, statuses } from "./data.ts";

/** Lists, attaches, echoes and kills, on the loopback device of `server`. */
export async function exercise(server: Server) {
  await using device = await attach(server, { productId: 2 });
  const data = noise(500_001);
  const [, echo] = await Promise.all([device.write(0x02, data), device.read(0x81, 1 << 20)]);
  assert.deepEqual(echo, data);
  const anchor = new Anchor();
  const urbs = queueReads(anchor, device, 2);
  await fence(device);
  await anchor.kill();
  assert.deepEqual(await statuses(urbs), ["killed", "killed"]);
}
