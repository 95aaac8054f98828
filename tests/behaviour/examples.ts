// The disk example needs Linux, and is run in linux/.
import assert from "node:assert/strict";
import { listDevices } from "../../mod.ts";
import { example } from "../support/processes.ts";
import { until } from "../support/waiting.ts";
import { type HostTest, LOOPBACK } from "./host.ts";

const OUTPUTS = {
  list_devices: /^4-1 is 1209:0002, high speed$/m,
  echo_driver: /^running: one\nresumed: two\ndisconnected: poisoned\n$/,
  hid_reports: /^descriptor 0600ff\w+c0\nreport (01){8}\nreport (02){8}\nreport (03){8}\n$/,
  webusb_driver: /^loopback says hello\n$/,
};

export function examples(test: HostTest): void {
  for (const [name, output] of Object.entries(OUTPUTS)) {
    test(`the example ${name} runs`, async ({ address }) => {
      await until(async () => (await listDevices(address)).some(({ busId }) => busId === LOOPBACK), "a free device");
      assert.match(await example(name, address), output);
    });
  }
}
