// Each test has a guest of its own, since it may not survive.
import assert from "node:assert/strict";
import { Anchor } from "../../mod.ts";
import { LOOPBACK, open } from "../behaviour/host.ts";
import { bytes, fence, queueReads, statuses, text } from "../support/data.ts";
import { Guest } from "./guest.ts";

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
