// The delay makes the link the limit. What is checked is a count, and not a time.
import assert from "node:assert/strict";
import { delayProxy } from "../../../bench/delay_proxy.ts";
import { listDevices } from "../../../mod.ts";
import { serve, sourceSinkDevice } from "../../../src/testing/mod.ts";
import { pattern } from "../../support/data.ts";
import { cli } from "../../support/processes.ts";
import { countRoundTrips } from "../../support/round_trips.ts";
import { until } from "../../support/waiting.ts";

const TRANSFERS = 256;

for (const [command, rest] of [["read", `81 --bytes ${TRANSFERS}K`], ["write", "02"]]) {
  Deno.test(`${command} finds its own depth on a slow link, and keeps one that is given`, async () => {
    await using server = serve([sourceSinkDevice(), sourceSinkDevice()]);
    using proxy = await delayProxy(server.port, 40, 0);
    const roundTrips = async (busId: string, depth: string) => {
      await using link = countRoundTrips(proxy.address);
      const line = `${command} ${link.address} ${busId} ${rest} --size 1K ${depth}`;
      const { code, stderr } = await cli(line, { input: pattern(TRANSFERS << 10) });
      assert.equal(code, 0, stderr);
      return link.count;
    };
    const [own, given] = await Promise.all([roundTrips("1-1", ""), roundTrips("1-2", "--depth 16")]);
    await until(async () => (await listDevices(server.address)).length === 2, "the proxy to pass the hang-ups on");
    assert(given > TRANSFERS / 16, `${given}`);
    assert(own < TRANSFERS / 8, `${own}`);
  });
}
