// The bridge's rules about time, under a virtual clock: between one client and the next, and behind slow data.
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { Bridge } from "../../src/bridge/bridge.ts";
import { Condition } from "../../src/support/condition.ts";
import { comPort } from "../support/bridge.ts";
import { text } from "../support/data.ts";
import { VirtualClock } from "../support/virtual_clock.ts";

/** A bridge on a stand-in for the port. It takes data only while the board is there and `isTaking` holds. */
function bridged({ raw = true } = {}) {
  const clock = new VirtualClock();
  const changed = new Condition();
  const state = { isTaking: true, received: "", changes: [] };
  const writer = { write: (data) => void (state.received += text(data)), releaseLock() {} };
  const open = { progress: { bytes: 0 }, writable: { getWriter: () => writer }, async drain() {}, async purge() {} };
  const settings = { baudRate: 115_200, dataBits: 8, parity: "none", stopBits: 1 };
  const port = {
    settings,
    current: open,
    differences: (wanted) => wanted,
    change: (wanted) => Promise.resolve(void state.changes.push({ ...wanted, at: clock.now })),
    async use(work, signal) {
      await changed.until(() => port.current !== undefined && state.isTaking, { signal });
      return work(open);
    },
  };
  const bridge = new Bridge(port, { settings, raw, report() {}, onWrongProtocol() {} });
  return Object.assign(state, {
    clock,
    progress: open.progress,
    connect() {
      const client = scriptedClient();
      bridge.accept(client);
      return client;
    },
    setBoard(isThere: boolean) {
      port.current = isThere ? open : undefined;
      bridge.onSignals(isThere ? {} : undefined);
      changed.wake();
    },
    async [Symbol.asyncDispose]() {
      await bridge[Symbol.asyncDispose]();
      clock[Symbol.dispose]();
    },
  });
}

function scriptedClient() {
  const changed = new Condition();
  const unread: string[] = [];
  const client = {
    isClosed: false,
    send: (words: string) => (unread.push(words), changed.wake()),
    async read(buffer: Uint8Array) {
      await changed.until(() => unread.length > 0 || client.isClosed);
      if (unread.length === 0) return null;
      const data = Buffer.from(unread.shift(), "latin1");
      buffer.set(data);
      return data.length;
    },
    write: (data: Uint8Array) => Promise.resolve(data.length),
    close: () => (client.isClosed = true, changed.wake()),
  };
  return client;
}

Deno.test("the next client waits while the last one's data is still arriving", async () => {
  await using t = bridged();
  const [last, next] = [t.connect(), t.connect()];
  next.send("next");
  for (let piece = 0; piece < 8; piece++) {
    last.send(`${piece}`);
    await t.clock.advance(200);
  }
  last.close();
  await t.clock.advance(1);
  assert.deepEqual([t.received, next.isClosed], ["01234567next", false]);
});

Deno.test("a second client is refused soon if the first is silent, and before pyserial gives up if it talks on", async () => {
  for (const [words, limit] of [["", 400], ["x", 2400]] as const) {
    await using t = bridged();
    const first = t.connect();
    first.send("x");
    await t.clock.advance(1);
    const second = t.connect();
    second.send("second");
    for (let time = 0; time < limit; time += 100) {
      if (words) first.send(words);
      await t.clock.advance(100);
    }
    assert.deepEqual([first.isClosed, second.isClosed], [false, true]);
    assert.match(t.received, /^x+$/);
  }
});

Deno.test("what a client has left behind does not reach a board that starts up later", async () => {
  for (const order of [["board", "client"], ["client", "board"]]) {
    await using t = bridged();
    t.isTaking = false;
    const client = t.connect();
    client.send("erase");
    for (const leaver of order) {
      await t.clock.advance(1);
      if (leaver === "board") t.setBoard(false);
      else client.close();
    }
    await t.clock.advance(1);
    t.isTaking = true;
    t.setBoard(true);
    t.connect().send("hello");
    await t.clock.advance(1);
    assert.equal(t.received, "hello", `The ${order[0]} left first.`);
  }
});

Deno.test("a client that is no longer read from is found to have gone, by a write, when the next one comes", async () => {
  await using t = bridged({ raw: false });
  t.isTaking = false;
  const last = t.connect();
  for (let piece = 0; piece < 20; piece++) last.send("x".repeat(64 << 10));
  await t.clock.advance(1000);
  last.write = () => Promise.reject(new Error("Connection reset"));
  const next = t.connect();
  next.send("next");
  await t.clock.advance(1000);
  t.isTaking = true;
  t.setBoard(true);
  await t.clock.advance(1);
  assert.deepEqual([t.received.slice(0, 10), last.isClosed], ["next", true]);
});

Deno.test("a pulse that was answered ahead of its turn keeps its length", async () => {
  const [SIGNATURE, BREAK_ON, BREAK_OFF] = [comPort(0), comPort(5, 5), comPort(5, 6)];
  await using t = bridged({ raw: false });
  t.isTaking = false;
  // The port is slow, and never stuck.
  t.progress.at = Infinity;
  const client = t.connect();
  let answeredAt;
  client.write = (data) => {
    if (Buffer.from(data).includes(comPort(105, 5), 0, "latin1")) answeredAt = t.clock.now;
    return Promise.resolve(data.length);
  };
  client.send(`x${SIGNATURE}${BREAK_ON}`);
  await t.clock.advance(2000);
  client.send(BREAK_OFF);
  const length = t.clock.now - answeredAt;
  await t.clock.advance(500);
  t.isTaking = true;
  t.setBoard(true);
  await t.clock.advance(1000);
  const [on, off] = t.changes.filter((change) => "break" in change);
  assert.deepEqual([on.break, off.break, off.at - on.at, length > 100], [true, false, length, true]);
});
