import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { attach, listDevices } from "../../../mod.ts";
import {
  hidDevice,
  loopbackDevice,
  serialDevice,
  serve,
  sourceSinkDevice,
  type VirtualDevice,
} from "../../../src/testing/mod.ts";
import { noise, pattern, take, text } from "../../support/data.ts";
import {
  cli,
  cliCommand,
  example,
  HAS_SIGNALS,
  running,
  scratchFolder,
  start,
  succeed,
} from "../../support/processes.ts";
import { listening, Peer } from "../../support/scripted_server.ts";
import { fixture, tlsProxy } from "../../support/tls_proxy.ts";
import { freePorts, until } from "../../support/waiting.ts";

function sink(written: Uint8Array[]): VirtualDevice {
  const endpoints = [{ address: 0x02, type: "bulk" as const, write: (data: Uint8Array) => written.push(data) }];
  return { vendorId: 1, productId: 2, interfaces: [{ endpoints }] };
}

Deno.test("the demo task echoes, kills and waits", async () => {
  assert.match(
    await succeed(Deno.execPath(), ["task", "demo"]),
    /4 free devices[^]*read "Hello over USB\/IP"[^]*64 killed[^]*gave true, with 0 anchored[^]*Released/,
  );
});

Deno.test("list prints an aligned table, or an array", async () => {
  // A vendor that no usb.ids names.
  const vendorId = 0xfffd;
  await using server = serve([loopbackDevice({ busId: "1-10.2.3", vendorId }), hidDevice({ vendorId })]);
  const { stdout, stderr } = await cli(`LIST ${server.address}`);
  assert.deepEqual([stderr, ...stdout.split("\n")], [
    "",
    "BUS ID    VID:PID    SPEED  CLASS",
    "1-1       fffd:0005  high   -",
    "1-10.2.3  fffd:0002  high   -",
    "",
  ]);
  assert.deepEqual(
    JSON.parse((await cli(`list ${server.address} --json`)).stdout),
    (await listDevices(server.address)).map((device) => ({ ...device, vendorName: null, productName: null })),
  );
});

Deno.test("inspect shows the descriptors with their strings", async () => {
  await using server = serve([serialDevice()]);
  assert.match(
    (await cli(`inspect ${server.address} ID 1209:3`)).stdout,
    /iSerial.*SN-serial[^]*bEndpointAddress.*0x85/,
  );
  const { configurations, strings } = JSON.parse((await cli(`inspect ${server.address} 1-1 --json`)).stdout);
  assert.deepEqual([configurations[0].interfaces[0].alternates[0].extra[3], strings[2]], ["0524060001", "serial"]);
});

Deno.test("control sends bytes, and prints them raw, as a dump or as JSON", async () => {
  await using server = serve([sourceSinkDevice()]);
  const control = (rest: string) => cli(`control ${server.address} 1-1 ${rest}`);
  assert.equal((await control("0x40 0x5B 0 0 41:42 ff")).stderr, "Sent 3 bytes.\n");
  assert.deepEqual((await control("c0 5c 0 0 64")).bytes, Uint8Array.of(0x41, 0x42, 0xff));
  assert.match((await control("c0 5c 0 0 64 --hex")).stdout, /^0+ +41 42 ff +\|AB\.\|\n$/);
  assert.deepEqual(JSON.parse((await control("c0 5c 0 0 2 --json")).stdout), { actualLength: 2, data: "4142" });
});

Deno.test("read gives exactly the bytes that were asked for, and a summary on standard error", async () => {
  await using server = serve([sourceSinkDevice()]);
  const { code, bytes, stderr } = await cli(`read ${server.address} 1-1 81 --bytes 1M`);
  assert.deepEqual([code, bytes], [0, pattern(1 << 20)]);
  assert.match(stderr, /^Read 1,?048,?576 bytes in .*\/s\)\n$/);
  assert.equal((await cli(`read ${server.address} 1-1 81 -n 3 --json -q`)).stdout, '{"offset":0,"data":"000102"}\n');
});

Deno.test("write sends its input whole, or its arguments", async () => {
  const written: Uint8Array[] = [];
  await using server = serve([sink(written)]);
  assert.equal((await cli(`write ${server.address} 1-1 2`, { input: noise(300_001) })).code, 0);
  assert.deepEqual(new Uint8Array(Buffer.concat(written)), noise(300_001));
  assert(written.splice(0).slice(0, -1).every(({ length }) => length === 16384));
  await cli(`write ${server.address} 1-1 02 de,ad`);
  await cli(`write ${server.address} 1-1 02 --zero-packet`, { input: noise(512) });
  assert.deepEqual(written, [Uint8Array.of(0xde, 0xad), noise(512), noise(0)]);
});

Deno.test("- is standard input, for write and for control", async () => {
  const written: Uint8Array[] = [];
  await using server = serve([{ ...sink(written), control: ({ data }) => void written.push(data) }]);
  await cli(`write ${server.address} 1-1 02 -`, { input: noise(700) });
  await cli(`control ${server.address} 1-1 40 01 0 0 -`, { input: noise(9) });
  const tooLong = await cli(`control ${server.address} 1-1 40 01 0 0 -`, { input: noise(65_536) });
  assert.deepEqual([written, tooLong.code], [[noise(700), noise(9)], 2]);
});

Deno.test("write succeeds if the device leaves with all of the data, and only then", async () => {
  await using server = serve([]);
  for (const [more, code] of [[0, 0], [512, 3]]) {
    const written: Uint8Array[] = [];
    const busId = server.plug(sink(written));
    await using write = running(`write ${server.address} ${busId} 02 --size 512 --zero-packet`);
    await write.keyboard.write(noise(1024));
    await until(() => written.length === 2, "the data");
    await server.unplug(busId);
    await write.keyboard.write(noise(more));
    await write.keyboard.close();
    assert.partialDeepStrictEqual(await write.exit(), { code });
  }
});

Deno.test("write succeeds if the last transfer fails with all its bytes taken, as the device leaves", async () => {
  for (const [actual, code] of [[4, 0], [3, 6]]) {
    const peer = new Peer();
    await using server = await listening(async (socket, request) => {
      socket.on("data", peer.transport.write).emit("data", request);
      for (let buffer, size; (size = await peer.transport.read(buffer = new Uint8Array(4096)));) {
        socket.write(buffer.subarray(0, size));
      }
      socket.end();
    });
    const writing = cli(`write ${server.address} 3-7 02 deadbeef`);
    peer.complete(await peer.next(), { status: -71, actual });
    peer.end();
    assert.equal((await writing).code, code);
  }
});

Deno.test("serial works in a pipe", async () => {
  await using server = serve([serialDevice()]);
  const { code, bytes } = await cli(`serial ${server.address} 1-1 --baud 9600 --linger 1s`, { input: noise(100_000) });
  assert.deepEqual([code, bytes], [0, noise(100_000)]);
});

Deno.test("serial --delay holds the input back after the port has opened", async () => {
  const virtual = serialDevice();
  const { control } = virtual;
  const times: number[] = [];
  virtual.control = (...request) => (times.push(performance.now()), control!(...request));
  const sent = Promise.withResolvers<number>();
  virtual.interfaces[1].endpoints.find(({ address }) => address === 0x02)!.write = () =>
    sent.resolve(performance.now() - times[0]);
  await using server = serve([virtual]);
  await cli(`serial ${server.address} 1-1 --delay 300ms --linger 10ms`, { input: noise(1) });
  assert(await sent.promise >= 300);
});

Deno.test("--wait says what it is waiting for", async () => {
  await using server = serve([]);
  const child = start(...cliCommand(`inspect ${server.address} 9-9 --wait`));
  const said = text(await take(child.stderr, 1));
  child.kill("SIGKILL");
  await Promise.all([child.stdin.close(), child.output()]);
  assert.match(said, /^Waiting for 9-9 on 127/);
});

Deno.test("bench reports a rate and ordered percentiles for each depth", async () => {
  await using server = serve([sourceSinkDevice()]);
  for (const endpoint of ["81", "02"]) {
    const rows = JSON.parse(
      (await cli(`bench ${server.address} 1-1 ${endpoint} --depth 1,4 --time 20ms --json`)).stdout,
    );
    assert.partialDeepStrictEqual(rows, [{ depth: 1, size: 16384 }, { depth: 4, size: 16384 }]);
    for (const { bytesPerSecond, latency: { p50, p90, p99, max } } of rows) {
      assert(bytesPerSecond > 0 && 0 < p50 && p50 <= p90 && p90 <= p99 && p99 <= max);
    }
  }
});

Deno.test("watch tells a busy device from one that is gone", async () => {
  await using server = serve([loopbackDevice()]);
  await using watch = running(`watch ${server.address} --json --interval 20ms`);
  const next = async () => {
    const { event, device } = JSON.parse(await watch.expect(/\n/));
    return `${event} ${device.busId}`;
  };
  assert.equal(await next(), "present 1-1");
  const device = await attach(server.address, "1-1");
  assert.equal(await next(), "busy 1-1");
  await device.close();
  assert.equal(await next(), "free 1-1");
  server.plug(hidDevice());
  assert.equal(await next(), "added 1-2");
  await server.unplug("1-1");
  assert.equal(await next(), "removed 1-1");
  if (HAS_SIGNALS) assert.deepEqual(await watch.exit("SIGINT"), { code: 130, stderr: "" });
});

Deno.test("serve exports the virtual devices until it is stopped", async () => {
  await using server = running("serve --port 0 --json");
  const { address } = JSON.parse(await server.expect(/\n/));
  assert.deepEqual((await listDevices(address)).map(({ productId }) => productId), [1, 2, 3, 5]);
  if (HAS_SIGNALS) assert.equal((await server.exit("SIGTERM")).code, 143);
  await using all = running("serve --port 0 --json --all");
  const { devices } = JSON.parse(await all.expect(/\n/));
  assert.deepEqual(devices.map(({ productId }) => productId), [1, 2, 3, 5, 4, 0x6001, 0xea60, 0x7523, 0x2303]);
});

Deno.test(
  "Ctrl-C and a closed pipe end a read, and Ctrl-C a write that waits for input",
  { ignore: !HAS_SIGNALS },
  async () => {
    await using server = serve([sourceSinkDevice()]);
    const free = (count: number) =>
      until(async () => (await listDevices(server.address)).length === count, "the device");
    for (const [signal, code] of [["SIGINT", 130], [undefined, 0]] as const) {
      await using read = running(`read ${server.address} 1-1 81 --hex -q`);
      await read.expect(/\n/);
      if (!signal) await read.closeOutput();
      assert.deepEqual(await read.exit(signal), { code, stderr: "" });
      await free(1);
    }
    await using write = running(`write ${server.address} 1-1 02 -q`);
    await free(0);
    assert.deepEqual(await write.exit("SIGINT"), { code: 130, stderr: "" });
    await free(1);
  },
);

Deno.test("--wait outlasts a server that is not up yet", async () => {
  const tried = Promise.withResolvers<void>();
  const [port] = freePorts(1);
  const placeholder = await listening((socket) => (socket.resetAndDestroy(), tried.resolve()), port);
  const inspecting = cli(`inspect ${placeholder.address} 1209:0005 --wait`);
  await tried.promise;
  await placeholder[Symbol.asyncDispose]();
  await using _server = serve([hidDevice()], { port });
  assert.match((await inspecting).stdout, /SN-hid/);
});

Deno.test("the TLS options reach the connection", async () => {
  await using server = serve([hidDevice()]);
  await using proxy = await tlsProxy(server.port, { requestCert: true });
  const files = ["--ca", fixture("ca.pem"), "--cert", fixture("client.pem"), "--key", fixture("client.key")];
  const list = (...options: string[]) => cli(["list", `localhost:${proxy.port}`, ...options], { flags: ["-NR"] });
  assert.match((await list(...files)).stdout, /1209:0005/);
  using folder = scratchFolder();
  const both = ["client.key", "client.pem"].map((name) => Deno.readTextFileSync(fixture(name))).join("");
  Deno.writeFileSync(`${folder.path}/both.pem`, Buffer.from(`\ufeff${both.replaceAll("\n", "\r\n")}`, "utf16le"));
  assert.match((await list(...files.slice(0, 3), `${folder.path}/both.pem`)).stdout, /1209:0005/);
  assert.match((await list("--tls")).stderr, /TLS handshake failed/);
});

Deno.test("control characters from a server or a device never reach the terminal", async () => {
  const hostile = "\x1b[2J\x07\x9b\u202e\r";
  await using server = serve([hidDevice({ product: hostile }), loopbackDevice({ busId: "a\x1b[2J" })]);
  for (
    const line of [
      "list @",
      "list -r @",
      "list @ --json",
      "inspect @ 1-1",
      "inspect @ 1-1 --json",
      "inspect @ 9",
      "demo @ 1-1",
    ]
  ) {
    const { stdout, stderr } = await cli(line.replace("@", server.address));
    assert.match(stdout + stderr, /\[2J/, line);
    assert.doesNotMatch((stdout + stderr).replaceAll("\n", ""), /[\p{Cc}\u202e]/u, line);
  }
});

Deno.test("the example that lists devices escapes a bus id", async () => {
  await using server = serve([loopbackDevice({ busId: "\x1b[2J" })]);
  assert.match(await example("list_devices", server.address), /^%1B%5B2J is /);
});
