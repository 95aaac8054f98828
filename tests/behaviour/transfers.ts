import assert from "node:assert/strict";
import { Anchor } from "../../mod.ts";
import { bytes, failedAs, fence, noise, pattern, queueReads, text } from "../support/data.ts";
import { HID, type HostTest, LOOPBACK, open, SOURCE_SINK } from "./host.ts";

export function transfers(test: HostTest): void {
  test("control transfers carry data both ways, and a stall leaves endpoint 0 usable", async (host) => {
    await using device = await open(host, SOURCE_SINK);
    const data = noise(200);
    await assert.rejects(
      device.controlIn({ requestType: 0xc0, request: 1, value: 0, index: 0 }, 8),
      failedAs("stall", -32),
    );
    assert.equal(await device.controlOut({ requestType: 0x40, request: 0x5b, value: 0, index: 0 }, data), 200);
    assert.deepEqual(await device.controlIn({ requestType: 0xc0, request: 0x5c, value: 0, index: 0 }, 200), data);
  });

  test("bulk transfers carry data both ways, many at once", async (host) => {
    await using device = await open(host, SOURCE_SINK);
    const reads = Array.from({ length: 32 }, () => device.read(0x81, 8192));
    const writes = Array.from({ length: 32 }, () => device.write(0x02, pattern(8192)));
    for (const data of await Promise.all(reads)) assert.deepEqual(data, pattern(8192));
    assert.deepEqual(await Promise.all(writes), Array(32).fill(8192));
  });

  test("a read into a buffer fills that buffer, and a fresh one is exactly as long as its data", async (host) => {
    await using device = await open(host, LOOPBACK);
    const buffer = new Uint8Array(1024).subarray(512);
    await device.write(0x02, bytes("here"));
    const { data } = await device.submit({ endpoint: 0x81, buffer }).done;
    assert.deepEqual([data.buffer === buffer.buffer, data.byteOffset, text(data)], [true, 512, "here"]);
    await device.write(0x02, bytes("there"));
    assert.equal((await device.read(0x81, 512)).buffer.byteLength, 5);
  });

  test("split calls that overlap on one endpoint do not mix their data", async (host) => {
    await using device = await open(host, LOOPBACK, { maxTransferSize: 4096 });
    const parts = [noise(16_384, 1), noise(16_384, 2), noise(100, 3)];
    const writes = parts.map((part) => device.write(0x02, part));
    assert.deepEqual(await Promise.all([16_384, 16_384, 512].map((length) => device.read(0x81, length))), parts);
    await Promise.all(writes);
  });

  test("read and write split what exceeds maxTransferSize", async (host) => {
    await using device = await open(host, LOOPBACK, { maxTransferSize: 5000 });
    const data = noise(200_001);
    const [written, echo] = await Promise.all([device.write(0x02, data), device.read(0x81, 1 << 20)]);
    assert.equal(written, data.length);
    assert.deepEqual(echo, data);
  });

  test("interrupt transfers carry data both ways", async (host) => {
    await using device = await open(host, HID);
    for (const seed of [1, 2, 3]) {
      assert.equal(await device.write(0x02, noise(8, seed)), 8);
      // Some kernels' gadget follows each report with an empty packet.
      const first = await device.read(0x81, 8);
      assert.deepEqual(first.length > 0 ? first : await device.read(0x81, 8), noise(8, seed));
    }
  });

  test("a short read is ok, unless shortNotOk says otherwise, and keeps its data", async (host) => {
    await using device = await open(host, LOOPBACK);
    await device.write(0x02, bytes("short"));
    const { status, errno, data } = await device.submit({ endpoint: 0x81, length: 512, shortNotOk: true }).done;
    assert.deepEqual([status, errno, text(data)], ["short", -121, "short"]);
  });

  test("a read that is too small for a packet is babble", async (host) => {
    await using device = await open(host, LOOPBACK);
    await device.write(0x02, noise(100));
    await assert.rejects(device.read(0x81, 10), failedAs("babble", -75));
  });

  test("an empty write ends a transfer of whole packets", async (host) => {
    await using device = await open(host, LOOPBACK);
    await device.write(0x02, noise(512));
    assert.equal(await device.write(0x02, new Uint8Array()), 0);
    assert.deepEqual(await device.read(0x81, 512), noise(512));
  });

  test("a halted endpoint stalls until it is cleared", async (host) => {
    await using device = await open(host, LOOPBACK);
    await device.controlOut({ requestType: 0x02, request: 3, value: 0, index: 0x02 });
    await assert.rejects(device.write(0x02, bytes("no")), failedAs("stall", -32));
    await device.clearHalt(0x02);
    await device.write(0x02, bytes("yes"));
    assert.equal(text(await device.read(0x81, 512)), "yes");
  });

  test("selecting a configuration ends pending URBs, and so does a reset", async (host) => {
    await using device = await open(host, LOOPBACK);
    for (const [change, errno] of [[() => device.setConfiguration(1), -108], [() => device.reset(), -71]] as const) {
      const [urb] = queueReads(new Anchor(), device, 1);
      await fence(device);
      await change();
      const completion = await urb.done;
      assert.deepEqual([completion.status, completion.errno], ["error", errno]);
      await device.write(0x02, bytes("after"));
      assert.equal(text(await device.read(0x81, 512)), "after");
    }
  });
}
