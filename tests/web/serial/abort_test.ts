import assert from "node:assert/strict";
import { pause } from "../../../src/support/timers.ts";
import { serialDevice } from "../../../src/testing/mod.ts";
import { opened } from "./fixture.ts";

Deno.test("aborting discards writes that have resolved, though the device is taking them", async () => {
  let taken = 0;
  const board = () => ({ onData: (_, signal) => pause(50, signal).then(() => taken++) });
  await using fixture = await opened(serialDevice({ board }));
  const writer = fixture.port.writable!.getWriter();
  for (let n = 0; n < 6; n++) await writer.write(Uint8Array.of(n));
  await writer.abort();
  await fixture.port.close();
  assert(taken < 6, "All were sent.");
});
