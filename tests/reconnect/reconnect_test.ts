// A port and its job, on a device that leaves, or that only refuses.
import assert from "node:assert/strict";
import { attach, UsbipError } from "../../mod.ts";
import { runPortJob } from "../../src/reconnect/port_job.ts";
import { ReconnectingPort } from "../../src/reconnect/reconnecting_port.ts";
import { pause } from "../../src/support/timers.ts";
import { cp210xDevice, serialDevice, serve } from "../../src/testing/mod.ts";
import { attached, stallingWhen } from "../drivers/serial/fixture.ts";
import { failedAs } from "../support/data.ts";

const SETTINGS = {
  baudRate: 9600,
  dataBits: 8,
  parity: "none",
  stopBits: 1,
  flowControl: "none",
  dataTerminalReady: true,
  requestToSend: true,
  break: false,
};
const { signal } = new AbortController();

/** An open port whose device stalls every request from then on. */
async function stalling(make) {
  let stalls = false;
  const fixture = await attached(stallingWhen(make(), () => stalls));
  const port = new ReconnectingPort(SETTINGS);
  await port.open(fixture.device, {});
  stalls = true;
  return { ...fixture, port };
}

Deno.test("a change that the chip stalls fails and is not remembered, but CDC-ACM may stall all except a break", async () => {
  await using chip = await stalling(cp210xDevice);
  await assert.rejects(chip.port.change({ baudRate: 19_200 }), failedAs("stall"));
  await using acm = await stalling(serialDevice);
  await acm.port.change({ baudRate: 19_200 });
  await assert.rejects(acm.port.change({ break: true }), failedAs("stall"));
  assert.deepEqual([chip.port.settings, acm.port.settings], [SETTINGS, { ...SETTINGS, baudRate: 19_200 }]);
});

Deno.test("work is run again when its device is back, but not after a refusal", async () => {
  await using before = await stalling(cp210xDevice);
  const lowerRts = (open) => open.setSignals({ requestToSend: false });
  await assert.rejects(before.port.use(lowerRts, signal), failedAs("stall"));

  await before.server.unplug("1-1");
  await before.device.closed;
  await using after = await attached(cp210xDevice());
  await Promise.all([before.port.use(lowerRts, signal), before.port.open(after.device, {})]);
  assert.equal(after.virtual.lines[0].signals.requestToSend, false);
});

Deno.test("a job whose work ends while its device is away stops waiting, and is told of the loss", async () => {
  await using server = serve([serialDevice()]);
  const isAwaited = Promise.withResolvers<void>();
  let attaches = 0;
  const source = {
    reconnects: true,
    async withDevice(use, signal) {
      if (attaches++ > 0) return await (isAwaited.resolve(), pause(Infinity, signal));
      await using device = await attach(server.address, "1-1");
      await use(device);
    },
  };
  const losses = [];
  await runPortJob(source, {
    ports: () => [{ port: new ReconnectingPort(SETTINGS), listener: { onData() {} } }],
    work: () => server.unplug("1-1").then(() => isAwaited.promise),
    finish: (loss) => Promise.resolve(void losses.push(loss)),
    say() {},
  }, signal);
  assert.deepEqual(losses.map((loss) => loss instanceof UsbipError), [true]);
});
