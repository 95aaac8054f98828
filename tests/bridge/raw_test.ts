// The bridge with --raw, and the guards against web pages in both of its modes.
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { browserProtocol } from "../../src/bridge/web_requests.ts";
import { ftdiDevice, serve } from "../../src/testing/mod.ts";
import { loggingBoard, rawClient, runningBridge } from "../support/bridge.ts";
import { noise } from "../support/data.ts";
import { running } from "../support/processes.ts";
import { countRoundTrips } from "../support/round_trips.ts";
import { until } from "../support/waiting.ts";

const latin1 = (data: Uint8Array) => Buffer.from(data).toString("latin1");
const TLS_GREETING = "\x16\x03\x01\x02\x00\x01\x00\x01\xfc\x03\x03";
const STUN_REQUEST = "\x00\x03\x00\x08\x21\x12\xa4\x42";

Deno.test("--raw carries every byte exactly, and the lines rise and fall with each client", async () => {
  const { device, log } = loggingBoard();
  await using server = serve([device]);
  await using bridge = await runningBridge(server.address, "1-1 --raw");
  assert.match(bridge.url, /^socket:/);
  for (const data of ["\x01\xff\xff\x02", latin1(noise(100_000))]) {
    log.length = 0;
    using client = await rawClient(bridge.port);
    await client.send(data);
    await client.connection.closeWrite();
    assert.equal(await client.rest(), data);
    await until(() => log.at(-1) === "low", "the lines to fall");
    assert.deepEqual([log[0], log.slice(1, -1).join("")], ["DTR RTS", data]);
  }
  assert.doesNotMatch(bridge.said(), /--raw/);
});

Deno.test("a client of the other protocol gets the user told of --raw", async () => {
  for (
    const [option, sent, advice] of [["", "\x01\xff\xff\x02", /with --raw/], [
      "--raw",
      "\xff\xfd\x01\xff\xfb\x03",
      /leave --raw out/,
    ]]
  ) {
    await using server = serve([loggingBoard().device]);
    await using bridge = await runningBridge(server.address, `1-1 ${option}`);
    using client = await rawClient(bridge.port);
    await client.send(sent);
    await until(() => advice.test(bridge.said()), "the advice");
  }
});

for (const mode of ["--raw", ""]) {
  Deno.test(`a browser moves no line and gets nothing to the board, but a silent tool does raise the lines ${mode}`, async () => {
    const { device, log } = loggingBoard();
    await using server = serve([device]);
    await using bridge = await runningBridge(server.address, `1-1 ${mode} --reset dtr`);
    log.length = 0;
    for (const request of ["GET / HTTP/1.1\r\n\r\n", TLS_GREETING, STUN_REQUEST]) {
      using browser = await rawClient(bridge.port);
      await browser.send(request);
      await browser.rest();
    }
    assert.deepEqual(log, []);

    // A browser may connect ahead of its request.
    using silent = await rawClient(bridge.port);
    await until(() => log.length === 3, "the reset");
    await silent.send(TLS_GREETING);
    await silent.rest();
    await until(() => log.length === 4, "the lines to fall");
    assert.deepEqual(log, ["DTR RTS", "low", "DTR RTS", "low"]);
  });
}

Deno.test("a browser's request is recognised however it is cut, and a tool's first bytes are not held up", () => {
  for (const request of ["OPTIONS /", TLS_GREETING.slice(0, 6), STUN_REQUEST]) {
    const verdicts = [...request].map((_, i) => browserProtocol(Buffer.from(request.slice(0, i + 1), "latin1")));
    assert.deepEqual(
      verdicts.map((verdict) => verdict === "undecided"),
      [...request].map((_, i) => i < request.length - 1),
    );
    assert(verdicts.at(-1));
  }
  for (const first of ["0 ", "\x7f", "\xc0\x00\x08", "GET STATUS", "\x00\x03\x00\x00\x00\x01"]) {
    assert.equal(browserProtocol(Buffer.from(first, "latin1")), undefined);
  }
});

Deno.test("--index all serves each port of an adapter, from one import", async () => {
  const board = (line, port) => ({ onData: (data) => line.send(Uint8Array.of(0x30 + port, ...data)) });
  await using server = serve([ftdiDevice({ chip: "FT4232H", board })]);
  await using bridge = running(`bridge ${server.address} 1-1 --raw --index all --listen 0 --json`);
  for (const expected of [0, 1, 2, 3]) {
    const { index, address } = JSON.parse(await bridge.expect(/\n/));
    using client = await rawClient(Number(address.split(":")[1]));
    await client.send("x");
    assert.deepEqual([index, await client.expect("x")], [expected, String(expected)]);
  }
});

Deno.test("an exchange through the bridge costs one round trip", async () => {
  await using server = serve([loggingBoard().device]);
  await using link = countRoundTrips(server.address);
  await using bridge = await runningBridge(link.address, "1-1 --raw");
  using client = await rawClient(bridge.port);
  await client.send("first");
  await client.expect("first");
  const before = link.count;
  for (let i = 0; i < 10; i++) await client.send("ping").then(() => client.expect("ping"));
  // The read that replaces the last one is on its way too.
  assert(link.count - before <= 11, `${link.count - before} round trips`);
});
