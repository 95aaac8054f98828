// What each runtime's sockets must do alike. These run under every runtime.
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { once } from "node:events";
import { connect } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import type { Transport } from "../../mod.ts";
import { listen } from "../../src/transport/listen.ts";
import { loopbackDevice, serve } from "../../src/testing/mod.ts";
import { openTransport } from "../../src/transport/open_transport.ts";
import { closeQuietly, readUpTo, writeAll } from "../../src/transport/transport.ts";
import { noise } from "../support/data.ts";
import { operation } from "../support/wire.ts";

async function pair() {
  const accepted = Promise.withResolvers<Transport>();
  const listener = listen({ hostname: "127.0.0.1", port: 0 }, accepted.resolve);
  await listener.ready;
  const ends = [await openTransport(listener.bound!, new AbortController().signal), await accepted.promise];
  await listener.close();
  return { ends, [Symbol.dispose]: () => ends.forEach(closeQuietly) };
}

Deno.test("either end holds a writer back until it reads, and no byte is lost to the reuse of a buffer", async () => {
  const [block, count] = [noise(100_000), 640];
  for (const first of [0, 1]) {
    using link = await pair();
    const [writer, reader] = [link.ends[first], link.ends[1 - first]];
    let written = 0;
    const writing = (async () => {
      for (const buffer = new Uint8Array(block.length); written < count; written++) {
        buffer.set(block);
        await writeAll(writer, buffer.fill(written, 0, 1));
        buffer.fill(0);
      }
      writer.close();
    })();
    for (let before = -1; before !== written; await sleep(50)) before = written;
    assert(written < count);
    for (let i = 0; i < count; i++) {
      assert.equal(Buffer.compare(await readUpTo(reader, block.length), block.fill(i, 0, 1)), 0);
    }
    await writing;
    assert.equal(await reader.read(new Uint8Array(1)), null);
  }
});

Deno.test("a client that closes its side after its request still gets the list", async () => {
  await using server = serve([loopbackDevice()]);
  await server.ready;
  let size = 0;
  const socket = connect(server.port, server.hostname).on("data", (chunk) => size += chunk.length);
  await once(socket.end(operation(0x8005)), "close");
  assert.equal(size, 12 + 312);
});

Deno.test("an address that is read too early is right, or says what to await", async () => {
  await using server = serve([]);
  const early = await new Promise((resolve) => resolve(server.address)).catch(String);
  await server.ready;
  if ("Deno" in globalThis) assert.equal(early, server.address);
  else assert.match(String(early), /await server\.ready/);
});
