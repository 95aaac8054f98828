// Each test has a guest of its own, since it may not survive.
import assert from "node:assert/strict";
import { Anchor, type Completion } from "../../mod.ts";
import { LOOPBACK, open, SOURCE_SINK } from "../behaviour/host.ts";
import { bytes, fence, pattern, queueReads, statuses, text } from "../support/data.ts";
import { Guest } from "./guest.ts";

Deno.test("Linux: 1,000 stops of a flowing stream leave the kernel whole", async () => {
  await using guest = await Guest.boot();
  await using device = await open(guest, SOURCE_SINK);
  for (let stop = 0; stop < 1000; stop++) {
    const reader = device.readable(0x81, { size: 4096 }).getReader();
    for (let chunk = 0; chunk <= stop % 5; chunk++) assert.deepEqual((await reader.read()).value, pattern(4096));
    await reader.cancel();
  }
  await fence(device);
  assert(!guest.oopsed, guest.console);
});

Deno.test("Linux: every URB finishes once when cancels race completions, even if the kernel crashes", async () => {
  const cancelTimeout = 3000;
  let guest = await Guest.boot();
  try {
    let device = await open(guest, SOURCE_SINK, { cancelTimeout, keepAlive: 1000 });
    for (let round = 0, crashes = 0; round < 300 && crashes < 2; round++) {
      const anchor = new Anchor();
      const handled: Completion[] = [];
      const urbs = queueReads(anchor, device, 8, { length: 16384, onComplete: (done) => handled.push(done) });
      await urbs[round % 4].done;
      await anchor.kill();
      assert.equal(handled.length, urbs.length);
      const isLost = await fence(device).then(() => false, () => true);
      for (const { status, data } of handled) {
        if (status === "ok") assert.deepEqual(data, pattern(16384));
        else assert(status === "killed" || isLost, status);
      }
      if (!isLost) continue;
      assert.match((await device.closed)!.code, /timeout|closed/);
      crashes++;
      await guest.stop();
      guest = await Guest.boot();
      device = await open(guest, SOURCE_SINK, { cancelTimeout, keepAlive: 1000 });
    }
    await device.close();
  } finally {
    await guest.stop();
  }
});

Deno.test("Linux: keepAlive finds a host that has gone silent", async () => {
  await using guest = await Guest.boot();
  await using device = await open(guest, LOOPBACK, { keepAlive: 100, cancelTimeout: 5000 });
  const urbs = queueReads(new Anchor(), device, 2);
  await fence(device);
  guest.freeze();
  assert.match((await device.closed)!.message, /did not answer a keep-alive/);
  assert.deepEqual(await statuses(urbs), ["disconnected", "disconnected"]);
});

Deno.test("Linux: a killed guest ends its device, and wait attaches to the next guest", async () => {
  await using guest = await Guest.boot();
  await using device = await open(guest, LOOPBACK);
  await device.write(0x02, bytes("before"));
  await guest.stop();
  assert.equal((await device.closed)?.code, "closed");

  const waiting = open(guest, LOOPBACK, { wait: true, timeout: 2000 });
  await using next = await Guest.boot(guest.ports);
  await using again = await waiting;
  await again.write(0x02, bytes("after"));
  assert.equal(text(await again.read(0x81, 512)), "after");
  assert(!next.oopsed, next.console);
});
