// Finding a device by its serial number, among others that misbehave.
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { attach, type TransportOpener } from "../../mod.ts";
import { loopbackDevice, serve } from "../../src/testing/mod.ts";
import { tapped } from "../support/tap.ts";
import { freePorts, until } from "../support/waiting.ts";
import { parseCommand } from "../support/wire.ts";

const numbered = (serialNumber: string) => ({ ...loopbackDevice(), serialNumber });

/** The first request for a string is lost on its way, or ends its connection. */
function spoiling(open: TransportOpener, how: "mute" | "hang up"): TransportOpener {
  let spoiled = false;
  return async (options) => {
    const transport = await open(options) as Deno.Conn;
    const write = (data: Uint8Array) => {
      if (spoiled || parseCommand(Buffer.from(data))?.setup[3] !== 3) return transport.write(data);
      spoiled = true;
      if (how === "hang up") transport.close();
      return Promise.resolve(data.length);
    };
    return { ...transport, write };
  };
}

for (const how of ["mute", "hang up"] as const) {
  Deno.test(`a device that will ${how === "mute" ? "not answer" : how} does not hide the one after it`, async () => {
    await using server = serve([numbered("A"), numbered("B")]);
    await using device = await attach(spoiling(tapped(server.address).server, how), { serialNumber: "B" });
    assert.equal(device.info.busId, "1-2");
  });
}

Deno.test("wait looks again at a device whose serial number could not be read", async () => {
  await using server = serve([numbered("A")]);
  const tap = tapped(server.address);
  await using _device = await attach(spoiling(tap.server, "mute"), { serialNumber: "A" }, { wait: true });
  assert.deepEqual(tap.imports(), ["1-1", "1-1"]);
});

Deno.test("wait leaves a device with another serial number alone, until its server has restarted", async () => {
  const server = serve([numbered("A")], { port: freePorts(1)[0] });
  const tap = tapped(server.address);
  let refusals = 0;
  const counting: TransportOpener = (options) =>
    Promise.try(tap.server, options).catch((error) => (refusals++, Promise.reject(error)));
  const attaching = attach(counting, { serialNumber: "B" }, { wait: true });
  await until(() => tap.lists() > 3, "several attempts");
  assert.deepEqual(tap.imports(), ["1-1"]);
  await server.close();
  await until(() => refusals > 0, "a refused connection");
  await using _restarted = serve([numbered("B")], { port: server.port });
  await using _device = await attaching;
  assert.deepEqual(tap.imports(), ["1-1", "1-1"]);
});

Deno.test("a failed search names the serial numbers that it found, and ids in a string are explained", async () => {
  await using server = serve([numbered("A")]);
  await assert.rejects(attach(server.address, { serialNumber: "B" }, { busyTimeout: 0 }), /\(1-1 has "A"\)/);
  await assert.rejects(attach(server.address, "1209:0002"), /give \{ vendorId, productId \}/);
});
