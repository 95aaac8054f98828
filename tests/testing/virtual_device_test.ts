import assert from "node:assert/strict";
import { attach, listDevices } from "../../mod.ts";
import { Fifo, loopbackDevice, serve, Stall, type VirtualDevice, type VirtualEndpoint } from "../../src/testing/mod.ts";
import { failedAs, fence, uncaughtDuring } from "../support/data.ts";
import { freePorts, isPending } from "../support/waiting.ts";

const withEndpoint = (endpoint: Partial<VirtualEndpoint>): VirtualDevice => ({
  vendorId: 1,
  productId: 2,
  interfaces: [{ endpoints: [{ address: 0x81, type: "bulk", ...endpoint }] }],
});

Deno.test("the server listens on loopback, numbers its devices, and refuses a taken port or bus id", async () => {
  await using server = serve([loopbackDevice({ busId: "1-2" }), loopbackDevice(), loopbackDevice()]);
  await server.ready;
  assert.equal(server.hostname, "127.0.0.1");
  assert.deepEqual((await listDevices(server.address)).map(({ busId }) => busId), ["1-2", "1-1", "1-3"]);
  await assert.rejects(async () => await serve([], { port: server.port }).ready, { code: "busy" });
  assert.throws(() => server.plug(loopbackDevice({ busId: "1-1" })), /is taken/);
  await assert.rejects(server.unplug("9-9"), /Nothing is plugged in/);
});

Deno.test("a server that is closed at once, or after use, leaves its port free", async () => {
  const first = serve([], { port: freePorts(1)[0] });
  await first.close();
  for (let i = 0; i < 2; i++) {
    await using server = serve([], { port: first.port });
    await server.ready;
    assert.deepEqual(await listDevices(server.address), []);
  }
});

Deno.test("a device that cannot be described is refused by name", () => {
  assert.throws(() => serve([withEndpoint({ address: 0x90 })]), /address must be/);
  assert.throws(() => serve([withEndpoint({ type: "control" as never })]), /type must be/);
  assert.throws(() => serve([{ ...withEndpoint({}), vendorId: -1 }]), /vendorId must be/);
});

Deno.test("a handler that can never be called gets a warning, and no other does", async () => {
  const warningsFor = async (device: VirtualDevice) => {
    const [warn, warnings] = [console.warn, [] as string[]];
    console.warn = (message) => warnings.push(message);
    try {
      await serve([device]).close();
    } finally {
      console.warn = warn;
    }
    return warnings.join("\n");
  };
  const [read, write] = [() => new Uint8Array(), () => {}];
  assert.match(
    await warningsFor(withEndpoint({ write })),
    /^Virtual device 1-1: .*0x81 is IN.*write\(\) is never.*0x01\.$/,
  );
  assert.match(await warningsFor(withEndpoint({ address: 2, read })), /0x02 is OUT.*read\(\) is never.*0x82\.$/);
  assert.match(await warningsFor(withEndpoint({ onRead: read } as never)), /named read\(\)\. onRead\(\) is never/);
  const otherConfigurations = [withEndpoint({ read, write }).interfaces];
  assert.match(await warningsFor({ ...withEndpoint({}), otherConfigurations }), /write\(\) is never/);
  for (const device of [withEndpoint({}), withEndpoint({ read }), loopbackDevice()]) {
    assert.equal(await warningsFor(device), "");
  }
});

Deno.test("a handler's Stall halts its endpoint until the client clears it", async () => {
  let calls = 0;
  await using server = serve([
    withEndpoint({ read: () => ++calls === 1 ? Promise.reject(new Stall()) : Uint8Array.of(calls) }),
  ]);
  await server.ready;
  await using device = await attach(server.address, "1-1");
  for (let i = 0; i < 2; i++) await assert.rejects(device.read(0x81, 512), failedAs("stall"));
  await device.clearHalt(0x81);
  assert.deepEqual(await device.read(0x81, 512), Uint8Array.of(2));
});

Deno.test("any other exception of a handler is reported, and fails its transfer", async () => {
  await using server = serve([withEndpoint({ read: () => assert.fail("firmware bug") })]);
  await server.ready;
  await using device = await attach(server.address, "1-1");
  const errors = await uncaughtDuring(() => assert.rejects(device.read(0x81, 512), failedAs("error", -71)));
  assert.match(String(errors), /firmware bug/);
});

Deno.test("a cancel aborts the handler's signal, and does not wait for a handler that ignores it", async () => {
  let signal: AbortSignal | undefined;
  await using server = serve([withEndpoint({ read: (_, given) => (signal = given, new Promise(() => {})) })]);
  await server.ready;
  await using device = await attach(server.address, "1-1");
  const urb = device.submit({ endpoint: 0x81, length: 512 });
  await fence(device);
  assert.equal(signal?.aborted, false);
  assert.deepEqual([(await urb.kill()).status, signal.aborted], ["killed", true]);
});

Deno.test("a handler that unplugs its own device, as a bootloader does, still completes its transfer", async () => {
  for (const address of [0x02, 0x81]) {
    const leave = () => (void server.unplug("1-1"), Uint8Array.of(1));
    await using server = serve([withEndpoint({ address, [address === 0x02 ? "write" : "read"]: leave })]);
    await server.ready;
    await using device = await attach(server.address, "1-1");
    const request = address === 0x02 ? { data: Uint8Array.of(1) } : { length: 512 };
    const { status, actualLength } = await device.submit({ endpoint: address, ...request }).done;
    assert.deepEqual([status, actualLength, (await device.closed)?.code], ["ok", 1, "closed"]);
  }
});

Deno.test("closing the server disconnects its clients", async () => {
  const server = serve([loopbackDevice()]);
  await server.ready;
  await using device = await attach(server.address, "1-1");
  await Promise.all([server.close(), server.close()]);
  assert.equal((await device.closed)?.code, "closed");
});

Deno.test("a full Fifo holds a put back, and a cancelled call changes nothing", async () => {
  const fifo = new Fifo(2);
  await fifo.put(Uint8Array.of(1, 2));
  await assert.rejects(fifo.put(Uint8Array.of(9), AbortSignal.abort()));
  const putting = fifo.put(Uint8Array.of(3));
  assert(await isPending(putting));
  assert.deepEqual([await fifo.take(8), await fifo.take(8)], [Uint8Array.of(1, 2), Uint8Array.of(3)]);
});
