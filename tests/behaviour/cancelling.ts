import assert from "node:assert/strict";
import { Anchor, attach } from "../../mod.ts";
import { bytes, failedAs, fence, queueReads, statuses, text } from "../support/data.ts";
import { tapped } from "../support/tap.ts";
import { HID, type HostTest, LOOPBACK, open, PATIENT } from "./host.ts";

export function cancelling(test: HostTest): void {
  test("1,000 idle reads are killed newest first, and the device works afterwards", async (host) => {
    const { server, commands } = tapped(host.address);
    await using device = await attach(server, LOOPBACK, PATIENT);
    const anchor = new Anchor();
    let handled = 0;
    const urbs = queueReads(anchor, device, 1000, { onComplete: () => handled++ });
    await fence(device);
    await anchor.kill();

    assert.deepEqual([anchor.empty, handled], [true, 1000]);
    assert.deepEqual(await statuses(urbs), Array(1000).fill("killed"));
    const reads = commands().filter(({ kind, endpoint }) => kind === "submit" && endpoint === 0x81);
    const unlinks = commands().filter(({ kind }) => kind === "unlink");
    assert.deepEqual(unlinks.map(({ target }) => target), reads.map(({ seqnum }) => seqnum).reverse());

    await device.write(0x02, bytes("alive"));
    assert.equal(text(await device.read(0x81, 512, { anchor })), "alive");
  });

  test("unlink, kill, a signal and a timeout each give their own status", async (host) => {
    await using device = await open(host, LOOPBACK);
    const controller = new AbortController();
    const [unlinked, killed] = queueReads(new Anchor(), device, 2);
    const aborted = device.read(0x81, 512, { signal: controller.signal });
    await fence(device);
    unlinked.unlink();
    controller.abort(new Error("enough"));
    await assert.rejects(aborted, /enough/);
    assert.deepEqual([(await unlinked.done).errno, (await killed.kill()).errno], [-104, -2]);
    await assert.rejects(device.read(0x81, 512, { timeout: 20 }), failedAs("timeout", -110));
  });

  test("one anchor kills URBs on two devices", async (host) => {
    await using loopback = await open(host, LOOPBACK);
    await using hid = await open(host, HID);
    const anchor = new Anchor();
    const urbs = [...queueReads(anchor, loopback, 2), ...queueReads(anchor, hid, 2, { length: 8 })];
    await Promise.all([fence(loopback), fence(hid)]);
    await anchor.kill();
    assert.deepEqual(await statuses(urbs), Array(4).fill("killed"));
  });

  test("killing the newer reads leaves the oldest to get the next data", async (host) => {
    await using device = await open(host, LOOPBACK);
    const anchor = new Anchor();
    queueReads(anchor, device, 8);
    const oldest = anchor.take()!;
    await fence(device);
    await anchor.kill();
    await device.write(0x02, bytes("mine"));
    assert.equal(text((await oldest.done).data), "mine");
  });

  test("a handler that resubmits keeps reading until the anchor is killed", async (host) => {
    await using device = await open(host, LOOPBACK);
    const anchor = new Anchor();
    const seen: string[] = [];
    let echoed = Promise.withResolvers<void>();
    const listen = () =>
      anchor.submit(device, {
        endpoint: 0x81,
        length: 512,
        onComplete({ status, data }) {
          seen.push(text(data) || status);
          echoed.resolve();
          listen();
        },
      });
    listen();
    for (const word of ["one", "two"]) {
      await Promise.all([device.write(0x02, bytes(word)), echoed.promise]);
      echoed = Promise.withResolvers();
    }
    assert.equal(await anchor.waitEmpty(0), false);
    await anchor.kill();
    assert.deepEqual([seen, anchor.empty], [["one", "two", "killed"], true]);
  });
}
