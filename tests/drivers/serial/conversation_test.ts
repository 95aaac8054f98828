// A port's write, read, readLine and readUntil.
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { serialDevice, Stall } from "../../../src/testing/mod.ts";
import { bytes, failedAs, fence, noise, take, text } from "../../support/data.ts";
import { isPending } from "../../support/waiting.ts";
import { CHIPS, FAMILIES, opened } from "./fixture.ts";

/** Has the board send each piece, and the port receive it, before the next. */
async function arrive({ line, device }, ...pieces) {
  for (const piece of pieces) {
    await line.send(typeof piece === "string" ? bytes(piece) : Uint8Array.from(piece));
    await fence(device);
  }
}

for (const [name, make] of [["CDC-ACM", serialDevice], ...FAMILIES.map((name) => [name, CHIPS[name]])]) {
  Deno.test(`${name}: calls are served in order, and the bytes behind a match stay exact`, async () => {
    await using fixture = await opened(make());
    const { port } = fixture;
    const binary = noise(20_000);
    const results = Promise.all([port.readLine(), port.readLine(), port.readUntil("> "), port.readUntil(/=\d+;/g)]);
    for (const data of ["one\r\n\n", Uint8Array.of(0xff, 0xe2, 0x82), "é> ", Uint8Array.of(0xf0), "n=42;"]) {
      void port.write(data);
    }
    // More than the port reads ahead for a stream, with nobody reading.
    await port.write(binary);
    assert.deepEqual(await results, ["one", "", "\ufffd\ufffdé> ", "\ufffdn=42;"]);
    let rest = Buffer.of();
    while (rest.length < binary.length) rest = Buffer.concat([rest, await port.read()]);
    assert(rest.equals(binary));
  });
}

Deno.test("a wait that times out says what it awaited and what came, and neither it nor an abort loses any", async () => {
  await using fixture = await opened(serialDevice());
  const { port } = fixture;
  await assert.rejects(port.read({ timeout: 1 }), { code: "timeout", message: /1 ms waiting for data.*Nothing came/ });
  await arrive(fixture, "\x1b[0m\u202eboot\r", [0xe2, 0x82]);
  await assert.rejects(port.readUntil("ready\n", { timeout: 1 }), {
    code: "timeout",
    message: String.raw`Timed out after 1 ms waiting for "ready\n" from 1-1. The last text that came: ` +
      String.raw`"\u001b[0m\u202eboot\r${"\ufffd"}".`,
  });
  const stop = new AbortController();
  const waits = [port.readUntil(/never/, stop), port.readLine({ timeout: 1 })];
  await assert.rejects(waits[1], { code: "timeout", message: /a line/ });
  stop.abort(new Error("enough"));
  await assert.rejects(waits[0], /enough/);
  await arrive(fixture, [0xac], "\r", "\n");
  assert.equal(await port.readLine({ timeout: 0 }), "\x1b[0m\u202eboot\r€");
});

Deno.test("past 8 MiB with no match a wait fails by name, the reads stop, and the text can still be had", async () => {
  await using fixture = await opened(serialDevice(), { bufferSize: 1 << 18 });
  const { port, line, device } = fixture;
  const length = 9 << 20;
  await line.send(new Uint8Array(length).fill(0x61));
  for (const wanted of [/b/, "a".repeat(5000) + "b"]) {
    await assert.rejects(port.readUntil(wanted), { code: "protocol", message: /limit of 8 MiB.*\.\.\."a{200}"/ });
  }
  for (let n = 0; n < 8; n++) await fence(device);
  let { length: received } = await port.read();
  assert(received <= (8 << 20) + (1 << 18) + 512, `${received} bytes were held.`);
  while (received < length) received += (await port.read()).length;
  assert.equal(received, length);
});

Deno.test("calls and streams take turns with no loss, even after a loop that breaks", async () => {
  await using fixture = await opened(serialDevice());
  const { port } = fixture;
  await arrive(fixture, "one\ntw", "o");
  assert.equal(await port.readLine(), "one");
  await arrive(fixture, "!");
  assert.equal(text(await take(port.readable, 4)), "two!");
  await arrive(fixture, "three", "fo", "ur");
  for await (const chunk of port.readable) if (text(chunk) === "three") break;
  await port.write("\n");
  assert.equal(await port.readLine(), "four");
});

Deno.test("a call is refused while its stream is locked, and one that waits gives way to a reader", async () => {
  await using fixture = await opened(serialDevice());
  const { port } = fixture;
  await arrive(fixture, "half");
  const waiting = port.readLine();
  assert(await isPending(waiting));
  const [reader, writer] = [port.readable.getReader(), port.writable.getWriter()];
  await assert.rejects(waiting, { code: "locked", message: /readable.*releaseLock/ });
  await assert.rejects(port.write("x"), { code: "locked", message: /writable.*releaseLock/ });
  assert.equal(text((await reader.read()).value), "half");
  void writer.write(bytes("a"));
  writer.releaseLock();
  await port.write("b");
  assert.equal(text((await reader.read()).value), "a");
  reader.releaseLock();
  assert.equal(await port.readUntil("b"), "b");
});

Deno.test("a purge drops the text that a wait has seen, and a match does not span it", async () => {
  await using fixture = await opened(serialDevice());
  const waiting = fixture.port.readUntil("ab");
  await arrive(fixture, "xxa");
  await fixture.port.purge("input");
  await arrive(fixture, "bab");
  assert.equal(await waiting, "bab");
});

Deno.test("with failOnLineError a wait fails at the error's place, and the next has the text around it", async () => {
  await using fixture = await opened(CHIPS.FT232R(), { failOnLineError: true });
  const { port, line } = fixture;
  await line.send(bytes("good\nba"));
  line.fault("framing");
  await line.send(bytes("d\n"));
  assert.equal(await port.readLine(), "good");
  await assert.rejects(port.readLine(), { kind: "framing" });
  assert.equal(await port.readLine(), "bad");
});

Deno.test("a close ends a wait, and after an unplug the last words can be read before the failure", async () => {
  await using closed = await opened(serialDevice());
  await arrive(closed, "so far");
  await Promise.all([
    assert.rejects(closed.port.readLine(), { code: "closed", message: /a line.*"so far"/ }),
    closed.port.close(),
  ]);
  await assert.rejects(closed.port.write("x"), { code: "closed" });

  await using fixture = await opened(serialDevice());
  await arrive(fixture, "bye\nno end");
  await Promise.all([fixture.server.unplug("1-1"), fixture.device.closed]);
  assert.equal(await fixture.port.readLine(), "bye");
  await assert.rejects(fixture.port.readLine(), { code: "transfer" });
  assert.equal(text(await fixture.port.read()), "no end");
  await assert.rejects(fixture.port.read(), { code: "closed" });
  await assert.rejects(fixture.port.write("x"), { code: "closed" });
});

Deno.test("a write waits for its own data, which a timeout does not cancel, and reports its own failure", async () => {
  const [received, gate] = [[], Promise.withResolvers()];
  async function onData(data) {
    if (text(data) === "bad") throw new Stall();
    if (text(data) === "slow") await gate.promise;
    received.push(text(data));
  }
  await using fixture = await opened(serialDevice({ board: () => ({ onData }) }));
  const { port } = fixture;
  const reused = bytes("fast");
  const [fast, slow] = [port.write(reused), port.write("slow", { timeout: 20 })];
  reused.fill(0);
  await Promise.all([fast, assert.rejects(slow, { code: "timeout", message: /not taken.*20 ms/ })]);
  gate.resolve();
  await assert.rejects(port.write("bad"), failedAs("stall"));
  await port.write("next");
  assert.deepEqual(received, ["fast", "slow", "next"]);
});

Deno.test("bad arguments are refused by name", async () => {
  await using fixture = await opened(serialDevice());
  const { port } = fixture;
  for (
    const [call, message] of [
      [() => port.write([1]), /string or a Uint8Array/],
      [() => port.readUntil(""), /not empty/],
      [() => port.readUntil(10), /RegExp.*not 10/],
      [() => port.readLine(1000), /timeout: 1000/],
      [() => port.read(64), /options/],
      [() => port.resetBoard(1200), /"1200", not 1200/],
    ]
  ) await assert.rejects(call, { code: "invalid", message });
});

Deno.test("a long write to a board that echoes ends, since its answer is read meanwhile", async () => {
  await using fixture = await opened(serialDevice());
  // More than the port reads ahead when nobody has asked for input.
  const data = noise(3 << 20);
  await fixture.port.write(data);
  assert.equal(Buffer.compare(await take(fixture.port.readable, data.length), data), 0);
});
