// RFC 2217 requests behind data that the port takes slowly, or not at all.
import assert from "node:assert/strict";
import { pause } from "../../src/support/timers.ts";
import { serialDevice, serve } from "../../src/testing/mod.ts";
import { comPort, loggingBoard, rawClient, runningBridge } from "../support/bridge.ts";
import { cli } from "../support/processes.ts";
import { until } from "../support/waiting.ts";

const [DTR_OFF, RTS_OFF, RTS_ON] = [9, 12, 11].map((value) => [comPort(5, value), comPort(105, value)]);
const hang = (_: Uint8Array, signal: AbortSignal) => pause(Infinity, signal);

async function connected(onData?, options = "") {
  const board = loggingBoard(serialDevice, { onData });
  const server = serve([board.device]);
  const bridge = await runningBridge(server.address, `1-1 ${options}`);
  const client = await rawClient(bridge.port);
  await client.send(comPort(1, 0, 0, 0, 0));
  await client.expect("\xff\xfa\x2c\x65");
  board.log.length = 0;
  return {
    ...board,
    bridge,
    client,
    async [Symbol.asyncDispose]() {
      client[Symbol.dispose]();
      await bridge[Symbol.asyncDispose]();
      await server.close();
    },
  };
}

Deno.test("a line moves although the board takes no data, so that a hung board can be reset", async () => {
  for (const size of [1, 100_000]) {
    await using t = await connected(hang, "--baud 9600");
    await t.client.send("x".repeat(size) + DTR_OFF[0]);
    await t.client.expect(DTR_OFF[1]);
    assert.deepEqual(t.log, ["RTS"]);
  }
});

Deno.test("a request behind data that still flows is answered ahead of its turn, and carried out in its turn", async () => {
  let isSlow = true;
  await using t = await connected((_, signal) => isSlow && pause(100, signal), "--baud 9600");
  await t.client.send("x".repeat(40_000) + RTS_OFF[0]);
  await t.client.expect(RTS_OFF[1]);
  await t.client.send(`y${RTS_ON[0]}`);
  await t.client.expect(RTS_ON[1]);
  assert(!t.log.includes("DTR"));
  isSlow = false;
  await until(() => t.log.includes("DTR RTS"), "the second change");
  assert.equal(t.log.join(""), `${"x".repeat(40_000)}DTRyDTR RTS`);
});

Deno.test("behind stuck data, a setting and a purge in one segment are both answered", async () => {
  const hasCome = Promise.withResolvers<void>();
  await using t = await connected((data, signal) => (hasCome.resolve(), hang(data, signal)));
  await t.client.send("x");
  await hasCome.promise;
  await t.client.send(comPort(1, 0, 0, 0x25, 0x80) + comPort(12, 2));
  await t.client.expect(comPort(112, 2));
  assert.deepEqual(t.log, ["9600 8 none 1"]);
});

Deno.test("a client that has let the buffers fill by not reading is still heard", async () => {
  await using t = await connected(() => {});
  const stop = new AbortController();
  let sentAt = performance.now();
  const flooding = (async () => {
    while (true) await t.line.send(new Uint8Array(64 << 10), stop.signal).then(() => sentAt = performance.now());
  })().catch(() => {});
  await until(() => performance.now() - sentAt > 300, "the buffers to fill");
  for (const word of ["one", "two"]) {
    await t.client.send(word);
    await until(() => t.log.includes(word), word);
  }
  stop.abort();
  await flooding;
});

Deno.test("a client's data arrives whole after it has left, on a port that is slower than its baud rate", async () => {
  await using t = await connected((_, signal) => pause(20, signal), "--baud 12M");
  await t.client.send("x".repeat(500_000));
  t.client.connection.close();
  using next = await rawClient(t.bridge.port);
  await next.send(comPort(0));
  await until(() => t.log.includes("low"), "the first client's end");
  assert.equal(t.log.slice(0, t.log.indexOf("low")).join("").length, 500_000);
});

Deno.test("XON/XOFF is accepted, and so is RTS/CTS on CDC-ACM, as on Linux", async () => {
  await using t = await connected();
  for (const flow of [2, 3, 1]) await t.client.send(comPort(5, flow)).then(() => t.client.expect(comPort(105, flow)));
  assert.doesNotMatch(t.bridge.said(), /Refused/);
});

Deno.test("flow control by DCD, DTR or DSR is refused by name, and answered with the one in force", async () => {
  await using t = await connected();
  for (const [asked, inForce, name] of [[17, 1, "DCD"], [18, 14, "DTR"], [19, 1, "DSR"]]) {
    await t.client.send(comPort(5, asked));
    await t.client.expect(comPort(105, inForce));
    await until(() => t.bridge.said().includes(`no ${name} flow control`), "the reason");
  }
});

Deno.test("a client that has asked for a pause gets answers, and the board's data only once it resumes", async () => {
  await using t = await connected();
  await t.client.send(`${comPort(8)}held${DTR_OFF[0]}`);
  assert.doesNotMatch(await t.client.expect(DTR_OFF[1]), /held/);
  await t.client.send(RTS_OFF[0]);
  assert.doesNotMatch(await t.client.expect(RTS_OFF[1]), /held/);
  await t.client.send(comPort(9));
  await t.client.expect("held");
});

Deno.test("the bridge offers its Telnet options, and declines one that it lacks", async () => {
  await using server = serve([serialDevice()]);
  await using bridge = await runningBridge(server.address);
  using client = await rawClient(bridge.port);
  // DO TERMINAL-TYPE gets WON'T, after WILL BINARY.
  await client.send("\xff\xfd\x18");
  assert.match(await client.expect("\xff\xfc\x18"), /\xff\xfb\0/);
});

Deno.test("a reason for a refusal is printed once, however often a client asks", async () => {
  await using t = await connected();
  await t.client.send(comPort(5, 17).repeat(5) + comPort(5, 19));
  await until(() => t.bridge.said().includes("no DSR flow control"), "the last reason");
  assert.equal(t.bridge.said().match(/no DCD flow control/g).length, 1);
});

Deno.test("--flow-control hardware on CDC-ACM is refused, though a client may ask for it", async () => {
  await using server = serve([serialDevice()]);
  const { code, stderr } = await cli(`bridge ${server.address} 1-1 --listen 0 --flow-control hardware`);
  assert.deepEqual([code, /flow control/.test(stderr)], [2, true], stderr);
});
