// The bridge against a client that speaks the protocol by hand. tests/system has pyserial.
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { ClientSession } from "../../src/bridge/client_session.ts";
import { exposureWarning, parseListenAddress } from "../../src/cli/commands/bridge/listen_address.ts";
import { escaped, TelnetOptions, TelnetParser, Verb } from "../../src/bridge/telnet.ts";
import { parseRequest, settingRequest } from "../../src/bridge/com_port.ts";
import { abortable } from "../../src/support/timers.ts";
import { serialDevice, serve } from "../../src/testing/mod.ts";
import { comPort, loggingBoard, rawClient, runningBridge } from "../support/bridge.ts";
import { HAS_SIGNALS } from "../support/processes.ts";
import { runs } from "../support/property.ts";
import { fc } from "../support/third_party.ts";
import { VirtualClock } from "../support/virtual_clock.ts";
import { isPending, until } from "../support/waiting.ts";

const SIGNATURE = [comPort(0), comPort(100, ...Buffer.from("usbip-client"))];

Deno.test("Telnet is parsed alike however it is cut up, and any request has an answer", () => {
  const byte = fc.oneof(fc.nat(255), fc.nat(20), fc.constantFrom(0xff, 0xff, 0xfa, 0xf0, 0xfb, 0xfe, 44));
  const settings = { baudRate: 9600, dataBits: 8, parity: "none", stopBits: 1, flowControl: "none" };
  const parse = (...chunks: Uint8Array[]) => {
    const parser = new TelnetParser();
    return chunks.flatMap((chunk) => parser.push(chunk)).flatMap((event) =>
      event.kind === "data" ? [...event.data] : event
    );
  };
  fc.assert(
    fc.property(fc.array(byte, { maxLength: 200, size: "max" }), fc.nat(200), (list, cut) => {
      const bytes = Uint8Array.from(list);
      assert.deepEqual(parse(bytes.subarray(0, cut), bytes.subarray(cut)), parse(bytes));
      assert.deepEqual(parse(Uint8Array.from(escaped(bytes))), list);
      const request = parseRequest([44, cut % 7, ...list.slice(0, cut % 5)])!;
      const setting = settingRequest(request);
      const now = { ...settings, dataTerminalReady: true, requestToSend: true, break: false, ...setting?.wanted };
      if (setting) assert.equal(parse(Uint8Array.from(setting.answer(now)))[0].bytes[1], 100 + request.code);
    }),
    runs(500),
  );
});

Deno.test("a subnegotiation with no end is not kept, and no negotiation goes round", () => {
  const parser = new TelnetParser();
  assert.deepEqual([Uint8Array.of(0xff, 0xfa), new Uint8Array(1 << 16)].flatMap((chunk) => parser.push(chunk)), []);
  assert.equal(parser.push(Uint8Array.of(0xff, 0xf0))[0].bytes.length, 256);
  const options = new TelnetOptions([1], [2]);
  const answers = [[Verb.do, 1], [Verb.will, 2], [Verb.will, 1], [Verb.wont, 1], [Verb.dont, 1], [Verb.dont, 1], [
    Verb.do,
    1,
  ]]
    .map(([verb, option]) => options.answer(verb, option)?.[1]);
  assert.deepEqual(answers, [undefined, undefined, Verb.dont, undefined, Verb.wont, undefined, Verb.will]);
});

Deno.test("--listen stays on loopback unless it names a host, and only other addresses get a warning", () => {
  const parse = (text: string) => Object.values(parseListenAddress("--listen", text)).join(" ");
  assert.deepEqual(["4000", ":4000", "[::1]:4000", "rfc2217://localhost:0", "127.0.0.2"].map(parse), [
    "127.0.0.1 4000",
    "127.0.0.1 4000",
    "::1 4000",
    "localhost 0",
    "127.0.0.2 2217",
  ]);
  for (const text of ["70000", ":", "a:b:c"]) assert.throws(() => parse(text), { code: "invalid" });
  for (const address of ["127.0.0.1", "::1", "::ffff:127.0.0.1"]) assert.equal(exposureWarning(address), undefined);
  for (const address of ["0.0.0.0", "::", "::10"]) assert.match(exposureWarning(address)!, /no authentication/);
});

Deno.test("changes keep their order with the data, and a second client is refused", async () => {
  const slowly = (_: Uint8Array) => new Promise((resolve) => setTimeout(resolve, 20));
  const { device, log, line } = loggingBoard(serialDevice, { onData: slowly });
  await using server = serve([device]);
  await using bridge = await runningBridge(server.address);
  using client = await rawClient(bridge.port);
  await client.send(`a\xff\xff${comPort(1, 0, 0, 0x25, 0x80)}${comPort(3, 3)}b${comPort(5, 9)}c${comPort(5, 5)}`);
  await client.expect(comPort(105, 5));
  assert.deepEqual(log.slice(log.indexOf("DTR RTS")), [
    "DTR RTS",
    "a\xff",
    "9600 8 even 1",
    "b",
    "RTS",
    "c",
    "RTS break",
  ]);

  using second = await rawClient(bridge.port);
  assert.equal(await second.rest(), "usbip-client: this port is in use by another client.\r\n");

  await client.send(comPort(10, 0x04));
  await client.expect(comPort(110, 0x04));
  line.fault("framing");
  line.fault("parity");
  assert.doesNotMatch(await client.expect(comPort(106, 0x04)), /\x2c\x6a/);

  // What a client sends just before it hangs up arrives, and the next one starts afresh.
  log.length = 0;
  await client.send(`${comPort(5, 6)}last words`);
  await client.connection.closeWrite();
  using third = await rawClient(bridge.port);
  await third.send(comPort(1, 0, 0, 0, 0));
  await third.expect(comPort(101, 0, 1, 0xc2, 0));
  assert.deepEqual(log, ["RTS", "last words", "low", "115200 8 none 1", "DTR RTS"]);
  const { code, stderr } = await bridge.exit("SIGINT");
  if (HAS_SIGNALS) assert.equal(code, 130);
  assert.match(stderr, /Refused a second client[^]*Line error \(parity\)/);
});

Deno.test("a port that takes nothing can be purged, and does not keep the next client out", async () => {
  let isStuck = true;
  const stuck = Promise.withResolvers<void>();
  const onData = (_: Uint8Array, signal: AbortSignal) => {
    stuck.resolve();
    return isStuck && new Promise((_, reject) => signal.addEventListener("abort", reject));
  };
  const { device, log } = loggingBoard(serialDevice, { onData });
  await using server = serve([device]);
  await using bridge = await runningBridge(server.address, "1-1 --baud 12M");
  {
    using client = await rawClient(bridge.port);
    await client.send(`${"x".repeat(200_000)}${comPort(5, 9)}`);
    await stuck.promise;
    await client.send(comPort(12, 1));
    await client.expect(comPort(112, 1));
    await client.send(comPort(12, 2));
    await client.expect(comPort(112, 2));
    await client.send("y".repeat(200_000));
  }
  // A client is refused if the one before is neither heard from nor seen to leave, as happens when the machine stalls.
  let admitted;
  await until(async () => {
    const client = await rawClient(bridge.port);
    await client.send(SIGNATURE[0]).then(() => client.expect(SIGNATURE[1]))
      .then(() => admitted = client, () => client[Symbol.dispose]());
    return admitted;
  }, "the next client's turn");
  using next = admitted;
  isStuck = false;
  await next.send(`z${comPort(5, 9)}`);
  await next.expect(comPort(105, 9));
  assert.deepEqual(log.filter((entry) => /[xyz]/.test(entry)), ["z"]);
});

Deno.test("a client is read from again as soon as there is room, though the write that made it never ends", async () => {
  let reads = 0;
  const client = {
    read: (buffer) => (reads++, buffer.fill(65, 0, 16), Promise.resolve(16)),
    write: (data) => Promise.resolve(data.length),
    close() {},
  };
  const settings = { baudRate: 9600, dataBits: 8, parity: "none", stopBits: 1 };
  const link = { settings, use: (_, signal) => abortable(new Promise(() => {}), signal) };
  const session = new ClientSession(client, link, undefined, { raw: true, onWrongProtocol() {} });
  const ready = Promise.withResolvers<void>();
  const running = session.run(() => ready.promise);
  assert(await isPending(running));
  const untilFull = reads;
  ready.resolve();
  assert(await isPending(running));
  assert(reads > untilFull && reads < untilFull + 10, `${reads - untilFull} more reads`);
  session.giveUp();
  await running;
});

Deno.test("a raw client that has closed its sending half is kept for half a second, to hear the answer", async () => {
  using clock = new VirtualClock();
  const counts = [1, null];
  const client = { read: () => Promise.resolve(counts.shift()), close() {} };
  const settings = { baudRate: 9600, dataBits: 8, parity: "none", stopBits: 1 };
  const link = { settings, current: { progress: { bytes: 0 } }, use: () => Promise.resolve() };
  const running = new ClientSession(client, link, undefined, { raw: true, onWrongProtocol() {} }).run(async () => {});
  await clock.advance(490);
  assert(await isPending(running));
  await clock.advance(20);
  assert.equal(await isPending(running), false);
});

Deno.test("with --wait, a client and its settings outlive a replug; a browser gets nothing through", async () => {
  const [before, after] = [loggingBoard(), loggingBoard()];
  await using server = serve([before.device]);
  await using bridge = await runningBridge(server.address, "1209:0003 --wait");
  using browser = await rawClient(bridge.port);
  await browser.send("POST / HTTP/1.1\r\n\r\nreboot\r\n");
  await browser.rest();
  using client = await rawClient(bridge.port);
  await client.send(comPort(1, 0, 0, 0x12, 0xc0) + comPort(5, 12));
  await client.expect(comPort(105, 12));
  await server.unplug("1-1");
  // CTS and DSR have fallen.
  await client.expect(comPort(107, 0x03));
  await until(() => bridge.said().includes("has left. Waiting"), "the loss");
  await client.send("hello");
  server.plug(after.device);
  await client.expect("hello");
  assert.deepEqual(after.log, ["4800 8 none 1", "DTR", "hello"]);
  assert(!before.log.join().includes("reboot"));

  // A client that has left is forgotten.
  await client.connection.closeWrite();
  await client.rest();
  await server.unplug("1-1");
  const third = loggingBoard();
  server.plug(third.device);
  await until(() => bridge.said().match(/is back/g)!.length === 2, "the second return");
  assert.deepEqual(third.log, ["115200 8 none 1"]);
});
