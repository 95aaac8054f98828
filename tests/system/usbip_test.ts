// Against Debian's own usbip tool, which needs no kernel module to list.
import assert from "node:assert/strict";
import { attach } from "../../mod.ts";
import { hidDevice, loopbackDevice, serialDevice, serve } from "../../src/testing/mod.ts";
import { cli } from "../support/processes.ts";
import { listsAsUsbipDoes } from "../support/usbip_tool.ts";
import { until } from "../support/waiting.ts";

Deno.test("usbip reads the embedded server, and list -r prints the same", async () => {
  const known = {
    ...hidDevice({ vendorId: 0x0403, productId: 0x6001 }),
    deviceClass: 0xef,
    deviceSubclass: 2,
    deviceProtocol: 1,
  };
  await using server = serve([loopbackDevice({ vendorId: 0xfffd }), known, serialDevice()]);
  // Once it has been configured, a device is listed with its interfaces.
  await (await attach(server.address, "1-3")).close();
  await until(async () => (await cli(`list ${server.address}`)).stdout.includes("1-3"), "the release");
  assert.match(await listsAsUsbipDoes(server.port), /unknown vendor[^]*Future Technology[^]*1 - CDC Data/);
});

Deno.test("an empty list is the same as usbip's", async () => {
  await using server = serve([]);
  assert.equal(await listsAsUsbipDoes(server.port), "");
});

Deno.test("names come from usb.ids only where it may be read", async () => {
  await using server = serve([hidDevice({ vendorId: 0x0403, productId: 0x6001 })]);
  assert.match((await cli(`list ${server.address}`, { flags: ["-NR"] })).stdout, /Future Technology.* FT232/);
  assert.doesNotMatch((await cli(`list ${server.address}`)).stdout, /Future/);
});
