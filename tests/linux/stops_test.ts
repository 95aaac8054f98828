// A short run of what bench/kill_hazard.ts does at length. Each test fails if it crashes the guest.
import { LOOPBACK, open, PATIENT, SERIAL } from "../behaviour/host.ts";
import { testsOnLinux } from "./guest.ts";
import { WAYS } from "./stops.ts";
import { closeTrickle, killSlowFill, killTrickle, printing } from "./trickle.ts";

const test = testsOnLinux();

for (const [name, way] of Object.entries(WAYS)) {
  test(`${name} stops reads and writes as they complete`, async ({ address }) => {
    await using stopper = await way(address, PATIENT);
    for (const direction of ["reads", "writes"] as const) {
      for (const [depth, stops] of [[1, 30], [8, 30], [64, 8]]) {
        for (let i = 0; i < stops; i++) await stopper.stop({ direction, depth });
      }
    }
  });
}

test("a trickle is killed or closed, and what completed is in order", async (guest) => {
  await using device = await open(guest, SERIAL);
  for (const pace of [1, 80]) {
    await using _lines = await printing(guest, pace);
    await killTrickle(device, pace / 2);
    await closeTrickle(device, pace / 2);
  }
});

test("reads that fill slowly are killed, and what completed is in order", async (guest) => {
  await using device = await open(guest, LOOPBACK);
  await killSlowFill(device, 100);
});
