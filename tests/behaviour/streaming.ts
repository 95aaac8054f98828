import assert from "node:assert/strict";
import { bytes, failedAs, noise, pattern, take, text } from "../support/data.ts";
import { HID, type HostTest, LOOPBACK, open, SOURCE_SINK } from "./host.ts";

export function streaming(test: HostTest): void {
  test("a megabyte goes through the streams whole and in order", async (host) => {
    await using device = await open(host, LOOPBACK);
    const data = noise(1 << 20);
    const chunks = Array.from({ length: 128 }, (_, i) => data.subarray(i * 8192, (i + 1) * 8192));
    const readable = device.readable(0x81, { size: 4096 });
    const [echo] = await Promise.all([
      take(readable, data.length),
      ReadableStream.from(chunks).pipeTo(device.writable(0x02)),
    ]);
    await readable.cancel();
    assert.deepEqual(echo, data);
  });

  test("a flowing stream stops, and the endpoint works afterwards", async (host) => {
    await using device = await open(host, SOURCE_SINK);
    let chunks = 0;
    for await (const chunk of device.readable(0x81, { size: 1000 })) {
      assert.deepEqual(chunk, pattern(1024));
      if (++chunks === 50) break;
    }
    assert.deepEqual(await device.read(0x81, 512), pattern(512));
  });

  test("an idle stream stops, and leaves no read behind to take later data", async (host) => {
    await using device = await open(host, LOOPBACK);
    await device.readable(0x81).cancel();
    await device.write(0x02, bytes("later"));
    assert.equal(text(await device.read(0x81, 512)), "later");
  });

  test("an interrupt stream gives a chunk for each report", async (host) => {
    await using device = await open(host, HID);
    const reader = device.readable(0x81).getReader();
    await device.write(0x02, noise(8));
    assert.deepEqual((await reader.read()).value, noise(8));
    await reader.cancel();
  });

  test("a stall errors a writable stream", async (host) => {
    await using device = await open(host, LOOPBACK);
    await device.controlOut({ requestType: 0x02, request: 3, value: 0, index: 0x02 });
    await assert.rejects(ReadableStream.from([bytes("no")]).pipeTo(device.writable(0x02)), failedAs("stall"));
  });
}
