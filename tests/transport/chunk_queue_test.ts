import assert from "node:assert/strict";
import { ChunkQueue } from "../../src/transport/chunk_queue.ts";
import { noise } from "../support/data.ts";
import { runs } from "../support/property.ts";
import { fc } from "../support/third_party.ts";

Deno.test("however chunks and reads are cut and interleaved, every byte is read once, and then the failure", async () => {
  const chunks = fc.array(fc.record({ size: fc.nat(40), reuses: fc.boolean(), readerRuns: fc.boolean() }));
  const property = fc.asyncProperty(chunks, fc.integer({ min: 1, max: 50 }), async (steps, readSize) => {
    const queue = new ChunkQueue();
    const [sent, received] = [[] as number[], [] as number[]];
    const reading = assert.rejects(async () => {
      for (const buffer = new Uint8Array(readSize);;) {
        const count = await queue.read(buffer);
        assert(count);
        received.push(...buffer.subarray(0, count));
      }
    }, /reset/);
    for (const { size, reuses, readerRuns } of steps) {
      const chunk = noise(size, sent.length);
      sent.push(...chunk);
      queue.push(chunk, reuses);
      if (reuses) chunk.fill(0);
      if (readerRuns) await undefined;
    }
    queue.end(new Error("reset"));
    queue.end();
    await reading;
    assert.deepEqual([received, queue.size], [sent, 0]);
  });
  await fc.assert(property, runs(200));
});
