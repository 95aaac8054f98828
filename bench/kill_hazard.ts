// deno task bench:hazard [GUESTS] [DEPTH]: how many stops of a flowing endpoint a Linux server survives.
import { setTimeout as sleep } from "node:timers/promises";
import { Anchor, attach } from "../mod.ts";
import { Guest } from "../tests/linux/guest.ts";
import { heading, row } from "./report.ts";

const MAX_STOPS = 1000;
const [GUESTS = 5, DEPTH = 8] = Deno.args.map(Number);

const WAYS: Record<string, (anchor: Anchor) => Promise<unknown>> = {
  "`kill()`": (anchor) => anchor.kill(),
  "Oldest first": (anchor) => Promise.all(Array.from(anchor, (urb) => urb.kill())),
  "One at a time, as the kernel does": async (anchor) => {
    for (const urb of [...anchor].reverse()) await urb.kill();
  },
  "`kill()` after 2 ms of grace": async (anchor) => {
    await Promise.race([sleep(2), anchor.waitEmpty()]);
    await anchor.kill();
  },
  "`drain()`": (anchor) => anchor.drain(),
};

/** The stop at which a fresh guest's kernel crashed, if it did. */
async function stopsUntilCrash(stop: (anchor: Anchor) => Promise<unknown>): Promise<number | undefined> {
  await using guest = await Guest.boot();
  await using device = await attach(guest.address, "3-1", { cancelTimeout: 2000, keepAlive: 1000 });
  const anchor = new Anchor();
  for (let count = 1; count <= MAX_STOPS; count++) {
    const urbs = Array.from({ length: DEPTH }, () => anchor.submit(device, { endpoint: 0x81, length: 16384 }));
    await urbs[0].done;
    await stop(anchor);
    const failure = await device.read(0x81, 512).then(() => undefined, (error) => error);
    if (guest.oopsed) return count;
    if (failure) throw failure;
  }
}

heading("Way of stopping", "The stop at which each guest crashed");
for (const [name, stop] of Object.entries(WAYS)) {
  const results = [];
  while (results.length < GUESTS) {
    results.push(await stopsUntilCrash(stop) ?? `none in ${MAX_STOPS}`);
  }
  row(name, results.join(", "));
}
