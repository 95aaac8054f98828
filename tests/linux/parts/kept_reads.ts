// A short run of what bench/kill_hazard.ts does at length with the device that speaks at random.
import assert from "node:assert/strict";
import { Anchor, attach } from "../../../mod.ts";
import { LOOPBACK, open, PATIENT } from "../../behaviour/host.ts";
import { failedAs, noise } from "../../support/data.ts";
import { tapped } from "../../support/tap.ts";
import { listenToTalker, WAITS } from "../random_talker.ts";

export function keptReads(test) {
  test("a loop of reads with a timeout sends no unlink, and loses no message", async (guest) => {
    const { unlinks, lost, said } = await listenToTalker(guest, WAITS.timeout, 1000, {
      ...PATIENT,
      keepReads: Infinity,
    });
    assert.deepEqual({ unlinks, lost }, { unlinks: 0, lost: 0 });
    assert(said > 20);
  });

  test("whole packets that came before a timeout reach the next read, even a longer one", async (guest) => {
    const tap = tapped(guest.address);
    await using device = await attach(tap.server, LOOPBACK, { ...PATIENT, keepReads: Infinity });
    const data = noise(3 * 4096 + 100);
    await device.write(0x02, data.subarray(0, 4096));
    await assert.rejects(device.read(0x81, 8192, { timeout: 200 }), failedAs("timeout"));
    const [received] = await Promise.all([device.read(0x81, 16384), device.write(0x02, data.subarray(4096))]);
    assert.deepEqual([received, tap.commands().filter(({ kind }) => kind === "unlink")], [data, []]);
  });

  test("a kill ends the transfer that a timed-out read left, and the next data goes to a fresh read", async (guest) => {
    await using device = await open(guest, LOOPBACK);
    const anchor = new Anchor();
    await assert.rejects(device.read(0x81, 512, { timeout: 5, anchor }), failedAs("timeout"));
    await anchor.kill();
    await device.write(0x02, noise(600));
    assert.deepEqual(await device.read(0x81, 1024), noise(600));
  });
}
