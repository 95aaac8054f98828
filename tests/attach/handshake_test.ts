import assert from "node:assert/strict";
import { getEventListeners } from "node:events";
import { attach, listDevices } from "../../mod.ts";
import { loopbackDevice, serve } from "../../src/testing/mod.ts";
import { bytes } from "../support/data.ts";
import { listening, replying } from "../support/scripted_server.ts";
import { tapped } from "../support/tap.ts";
import { freePorts, isPending, until } from "../support/waiting.ts";
import { join, listReply, operation, padded, record } from "../support/wire.ts";

const CALLS = {
  listDevices: { call: (address: string, options = {}) => listDevices(address, options), reply: 0x0005 },
  attach: { call: (address: string, options = {}) => attach(address, "3-7", options), reply: 0x0003 },
};

for (const [name, { call, reply }] of Object.entries(CALLS)) {
  Deno.test(`${name} says that a closed port is unreachable`, async () => {
    await assert.rejects(call(`127.0.0.1:${freePorts(1)[0]}`), { code: "unreachable", message: /refused.*usbipd -D/ });
  });

  Deno.test(`${name} shows what a port that is not USB/IP said`, async () => {
    await using port = await replying(bytes("SSH-2.0-OpenSSH\r\n"));
    await assert.rejects(call(port.address), { code: "protocol", message: /not USB\/IP \(53 53 48.*"SSH-2.0-"/ });
  });

  Deno.test(`${name} names another version, and explains a server that hangs up`, async () => {
    await using older = await replying(operation(reply, 0, 0x0106));
    await assert.rejects(call(older.address), { code: "protocol", message: /version 0x0106, not 0x0111/ });
    await using mute = await replying();
    await assert.rejects(call(mute.address), { code: "closed", message: /without answering/ });
  });

  Deno.test(`${name} times out on silence`, async () => {
    await using port = await listening(() => {});
    await assert.rejects(call(port.address, { timeout: 30 }), { code: "timeout", message: /within 30 ms/ });
  });

  Deno.test(`${name} rejects with its signal's reason, and leaves no listener`, async () => {
    const controller = new AbortController();
    const reason = new Error("enough");
    await using port = await listening(() => controller.abort(reason));
    for (let again = 0; again < 2; again++) {
      await assert.rejects(call(port.address, { signal: controller.signal }), (error) => error === reason);
    }
    assert.deepEqual(getEventListeners(controller.signal, "abort"), []);
  });
}

for (
  const [status, code] of [[1, "refused"], [2, "busy"], [3, "refused"], [4, "not-found"], [5, "refused"], [
    99,
    "refused",
  ]]
) {
  Deno.test(`import status ${status} is ${code}`, async () => {
    await using port = await replying(operation(0x0003, status as number));
    await assert.rejects(attach(port.address, "3-7", { busyTimeout: 0 }), { code });
  });
}

Deno.test("requests are byte for byte what the protocol asks", async () => {
  const requests: Uint8Array[] = [];
  await using port = await listening((socket, request) => (requests.push(request), socket.end()));
  for (const { call } of Object.values(CALLS)) await assert.rejects(call(port.address));
  // The last is to learn whether the server hung up because it has no such device.
  assert.deepEqual(requests, [operation(0x8005), join(operation(0x8003), padded("3-7", 32)), operation(0x8005)]);
});

Deno.test("a list is read by its count, from a server that stays connected", async () => {
  const entry = join(record({ interfaces: 2 }), [3, 1, 2, 0, 8, 6, 80, 0]);
  await using port = await listening((socket) => socket.write(listReply([entry, record({ speed: 77 })])));
  const [first, second] = await listDevices(port.address);
  assert.deepEqual(first, {
    busId: "3-7",
    path: "/scripted",
    busNumber: 3,
    deviceNumber: 7,
    speed: "high",
    vendorId: 0x1234,
    productId: 0x5678,
    deviceVersion: 0x0100,
    deviceClass: 0,
    deviceSubclass: 0,
    deviceProtocol: 0,
    configurationValue: 0,
    configurationCount: 1,
    interfaces: [
      { interfaceClass: 3, interfaceSubclass: 1, interfaceProtocol: 2 },
      { interfaceClass: 8, interfaceSubclass: 6, interfaceProtocol: 80 },
    ],
  });
  assert.equal(second.speed, "unknown");
});

Deno.test("a list with a false count is a protocol error", async () => {
  await using short = await replying(listReply([record()], 2));
  await assert.rejects(listDevices(short.address), { code: "protocol", message: /device 2 of the 2/ });
  await using huge = await listening((socket) => socket.write(listReply([], 0xffffffff)));
  await assert.rejects(listDevices(huge.address), { code: "protocol", message: /4294967295 devices.*limit is 16384/ });
});

Deno.test("a list of 16,384 devices is within the limit", async () => {
  await using port = await replying(listReply(Array(16_384).fill(record())));
  assert.equal((await listDevices(port.address)).length, 16_384);
});

Deno.test("a list that is cut at any byte is an error", async () => {
  const whole = listReply([join(record({ interfaces: 1 }), [3, 1, 2, 0])]);
  for (let cut = 0; cut < whole.length; cut++) {
    const open = () => ({ readable: ReadableStream.from([whole.subarray(0, cut)]), writable: new WritableStream() });
    await assert.rejects(listDevices(open), { code: cut === 0 ? "closed" : "protocol" });
  }
});

Deno.test("a server's text reaches an error message with its control characters escaped", async () => {
  await using port = await replying(listReply([record({ busId: "\x1b[2J\n" })]));
  await assert.rejects(attach(port.address, { vendorId: 1 }, { busyTimeout: 0 }), { message: /\\x1b\[2J\\x0a/ });
});

Deno.test("attach rides out a device that is busy for a moment", async () => {
  await using server = serve([loopbackDevice()]);
  const holder = await attach(server.address, "1-1");
  const tap = tapped(server.address);
  const attaching = attach(tap.server, "1-1", { busyTimeout: Infinity });
  await until(() => tap.imports().length > 1, "a second try");
  await holder.close();
  await using device = await attaching;
  assert.equal(device.configuration?.value, 1);
});

Deno.test("wait outlasts a server that is down and a device that is missing, until its signal aborts", async () => {
  const [port] = freePorts(1);
  const attaching = attach({ hostname: "127.0.0.1", port }, { productId: 2 }, { wait: true });
  assert(await isPending(attaching));
  await using server = serve([], { port });
  server.plug(loopbackDevice());
  await using device = await attaching;
  assert.equal(device.info.busId, "1-1");
  await assert.rejects(attach(server.address, "9-9", { wait: true, signal: AbortSignal.timeout(30) }), {
    name: "TimeoutError",
  });
});

Deno.test("a signal that aborts just as the connection is made leaves no socket open", async () => {
  await using server = serve([]);
  for (let i = 0; i < 100; i++) {
    const controller = new AbortController();
    const attaching = attach(server.address, "1-1", { wait: true, signal: controller.signal });
    setTimeout(() => controller.abort("enough"), 1);
    // While the thread is blocked, the socket connects and the timer falls due. The leak sanitizer is the judge.
    const block = () => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, i % 10 / 5);
    setImmediate(block);
    await assert.rejects(attaching, (reason) => reason === "enough");
  }
});

Deno.test("wait does not outlast what cannot pass", async () => {
  await using port = await replying(bytes("HTTP/1.1 400 Bad Request\r\n"));
  await assert.rejects(attach(port.address, "1-1", { wait: true }), { code: "protocol" });
});

Deno.test("a server may be spelled in each documented way", async () => {
  await using server = serve([loopbackDevice()]);
  const { port } = server;
  for (const spelling of [`localhost:${port}`, `usbip://127.0.0.1:${port}`, ` USBIP://127.0.0.1:${port}/`, server]) {
    assert.equal((await listDevices(spelling)).length, 1);
  }
  const [closed] = freePorts(1);
  await assert.rejects(listDevices(`[::1]:${closed}`), { code: "unreachable", message: /on \[::1\]:\d+:/ });
});

Deno.test("bad arguments are refused by name, before any connection", async () => {
  const never = () => assert.fail("connected");
  for (const server of ["", "a b", "host:", "host:0", "host:70000", "http://host", {}, null]) {
    await assert.rejects(listDevices(server as string), { code: "invalid", message: /server|port/ });
  }
  for (const selector of ["", "x".repeat(32), 7, null, { vendorID: 1 }, { vendorId: "1209" }, { serialNumber: 1 }]) {
    await assert.rejects(attach(never, selector as string), { code: "invalid" });
  }
  const bad = {
    timeout: -1,
    busyTimeout: "1",
    cancelTimeout: NaN,
    log: true,
    keepAlive: 2 ** 40,
    configuration: true,
    signal: {},
  };
  for (const [name, value] of [...Object.entries(bad), ["maxTransferSize", (4 << 20) + 1], ["capture", "file"]]) {
    await assert.rejects(attach(never, "1-1", { [name]: value }), {
      code: "invalid",
      message: RegExp(`^${name} must`),
    });
  }
});
