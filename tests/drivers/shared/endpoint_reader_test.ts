import assert from "node:assert/strict";
import { EndpointReader } from "../../../src/drivers/shared/endpoint_reader.ts";
import { attached } from "../../support/scripted_server.ts";
import { VirtualClock } from "../../support/virtual_clock.ts";

for (const [wait, reply] of [["a retry", { status: -71 }], ["an idle endpoint", {}]]) {
  for (const when of ["just before", "during"]) {
    Deno.test(`a device that closes ${when} the wait for ${wait} ends the reading, and leaves no timer`, async () => {
      using clock = new VirtualClock();
      await using t = await attached();
      const failures = [];
      const reader = new EndpointReader(t.device, 0x81, 64, {
        depth: () => 1,
        receive() {},
        failed: (error) => failures.push(error),
      });
      reader.fill();
      await clock.advance(0);
      t.peer.complete(t.peer.takeArrived()[0]);
      await clock.advance(0);

      const [read] = t.peer.takeArrived();
      // The handler closes the device once the reader's reply has come, and before the reader has seen it.
      if (when === "just before") t.device.submit({ endpoint: 0x81, length: 64, onComplete: () => t.device.close() });
      await clock.advance(0);
      for (const command of [read, ...t.peer.takeArrived()]) t.peer.complete(command, reply);
      await clock.advance(0);
      assert.equal(clock.timers, when === "during" ? 1 : 0);

      await t.device.close();
      assert.equal(clock.timers, 0);
      await clock.advance(0);
      assert.deepEqual([failures.length, clock.timers], [1, 0]);
    });
  }
}

Deno.test("a reader that gives up says so only when its other reads have ended", async () => {
  using clock = new VirtualClock();
  await using t = await attached();
  const failures = [];
  new EndpointReader(t.device, 0x81, 64, { depth: () => 2, receive() {}, failed: (error) => failures.push(error) })
    .fill();
  await clock.advance(0);
  const [first, second] = t.peer.takeArrived();
  // ENODEV, which is not tried again.
  t.peer.complete(first, { status: -19 });
  await clock.advance(0);
  assert.equal(failures.length, 0);
  t.peer.complete(second, { status: -19 });
  await clock.advance(0);
  assert.equal(failures.length, 1);
});
