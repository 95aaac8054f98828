import assert from "node:assert/strict";
import { setImmediate } from "node:timers/promises";
import { setFlagsFromString } from "node:v8";
import { runInNewContext } from "node:vm";
import { Anchor } from "../../mod.ts";
import { queueReads } from "../support/data.ts";
import { attached } from "../support/scripted_server.ts";
import { isPending } from "../support/waiting.ts";

setFlagsFromString("--expose-gc");
const collectGarbage = runInNewContext("gc");

/** A device whose first write, of one read, does not end before `unblock`. */
async function blocked() {
  const link = await attached();
  const gate = Promise.withResolvers<void>();
  link.peer.writeGate = gate.promise;
  assert(await isPending(link.device.submit({ endpoint: 0x81, length: 1 }).done));
  return { ...link, unblock: gate.resolve };
}

Deno.test("URBs that are cancelled behind a blocked write do not pile up, and the others keep their order", async () => {
  await using t = await blocked();
  const cancelled: WeakRef<object>[] = [];
  for (let length = 2; length <= 4; length++) {
    t.device.submit({ endpoint: 0x81, length });
    const anchor = new Anchor();
    cancelled.push(...queueReads(anchor, t.device, 100).map((urb) => new WeakRef(urb)));
    await anchor.kill();
  }
  await isPending(t.device.closed);
  collectGarbage();
  assert(cancelled.filter((urb) => urb.deref()).length < 10);
  t.unblock();
  assert.deepEqual((await t.peer.take(4)).map(({ length }) => length), [1, 2, 3, 4]);
});

Deno.test("an unlink overtakes the submits that wait", async () => {
  await using t = await attached();
  const [victim] = queueReads(new Anchor(), t.device, 1);
  await t.peer.next();
  queueReads(new Anchor(), t.device, 2);
  victim.unlink();
  assert.deepEqual((await t.peer.take(3)).map(({ kind }) => kind), ["unlink", "submit", "submit"]);
});

Deno.test("writes that fill the buffer follow each other without waiting for the event loop", async () => {
  await using t = await attached();
  t.device.submit({ endpoint: 0x02, data: new Uint8Array(1 << 20) });
  await setImmediate();
  assert.equal(t.peer.log.length, 1);
});
