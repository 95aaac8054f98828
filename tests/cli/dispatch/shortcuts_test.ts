// USBIP_SERVER, list --long, and the command lines that a mistaken one is taken to mean.
import assert from "node:assert/strict";
import { attach } from "../../../mod.ts";
import { diskDevice, ftdiDevice, hidDevice, loopbackDevice, serve } from "../../../src/testing/mod.ts";
import { cli } from "../../support/processes.ts";

const MAY_READ_IT = ["--allow-net", "--allow-env=USBIP_SERVER"];

Deno.test("USBIP_SERVER stands in for SERVER, and a SERVER that is given wins", async () => {
  await using server = serve([loopbackDevice()]);
  const lines = [
    "list",
    "inspect 1-1",
    "inspect 1209:0002",
    "write 1-1 02 aa bb",
    "write 1209:0002 02 aa bb",
    "control 1-1 80 06 0100 0000 18",
  ];
  for (const line of lines) {
    const { code, stderr } = await cli(line, { env: { USBIP_SERVER: server.address }, flags: MAY_READ_IT });
    assert.equal(code, 0, `${line}: ${stderr}`);
  }
  const given = await cli(`write ${server.address} 1-1 02 aa`, {
    env: { USBIP_SERVER: "no server" },
    flags: MAY_READ_IT,
  });
  assert.equal(given.code, 0);
  const bad = await cli("list", { env: { USBIP_SERVER: "a b" }, flags: MAY_READ_IT });
  assert.deepEqual([bad.code, /USBIP_SERVER: /.test(bad.stderr)], [2, true]);
});

Deno.test("a whole command line keeps its first word as SERVER, even one that looks like a device", async () => {
  const env = { USBIP_SERVER: "127.0.0.1:1" };
  for (const [line, server] of [["inspect cafe:4001 1-1", "cafe:4001"], ["inspect 1-2 1-1", "1-2:3240"]]) {
    // With no permission for the network, the error names the server and nothing is looked up.
    const { stderr } = await cli(line, { env, flags: ["--allow-env"] });
    assert(stderr.includes(`--allow-net=${server}`), stderr);
  }
});

Deno.test("without the permission to read USBIP_SERVER, the error names that permission", async () => {
  const { code, stderr } = await cli("list", { env: { USBIP_SERVER: "127.0.0.1:1" } });
  assert.equal(code, 2);
  assert.match(stderr, /--allow-env=USBIP_SERVER/);
});

Deno.test("list --long adds each device's names, serial number and kind", async () => {
  await using server = serve([ftdiDevice({ serialNumber: "A1\x1b" }), hidDevice(), diskDevice(), loopbackDevice()]);
  const { stdout } = await cli(`list ${server.address} --long`);
  assert.match(stdout, /1-1 +0403:6001 +full +serial +A1\\\S+ .*FT232R\n1-2 .* HID [^]*1-3 .* disk /);
  const json = JSON.parse((await cli(`list ${server.address} --long --json`)).stdout);
  assert.deepEqual(json.map(({ kinds }) => kinds), [["serial"], ["hid"], ["disk"], []]);
  assert.match((await cli("list --help")).stdout, /Linux resets/);
});

Deno.test("errors about several matches, and about a device that another client has, say what to do", async () => {
  await using server = serve([hidDevice(), hidDevice(), loopbackDevice()]);
  assert.match((await cli(`hid ${server.address} 1209:0005`)).stderr, /such as 1-1, or by --serial-number.*--long/);
  await using _holder = await attach(server.address, "1-3");
  await assert.rejects(
    attach(server.address, { productId: 2 }, { busyTimeout: 0 }),
    /Another client may .* busy.*usbip bind/,
  );
});

Deno.test("a mistaken command line gets the one that was meant", async () => {
  const cases = {
    "serial pi 1-3 115200": "serial pi 1-3 --baud 115200",
    "inspect pi 1209 0003": "inspect pi 1209:0003",
    "inspect 1-1 pi": "inspect pi 1-1",
    "inspect pi/1-1": "inspect pi 1-1",
    "list pi --timeout 1s --timeout 2s": "--timeout is given twice",
    "list pi 3240": "list pi:3240",
    "serial 1-3": "serial SERVER 1-3",
    "inspect -r pi -b 1-1": "inspect pi 1-1",
    "write pi 1-1 02 aa --wait 30": "--wait=30s",
  };
  await Promise.all(
    Object.entries(cases).map(async ([line, meant]) => {
      const { code, stderr } = await cli(line);
      assert.deepEqual([code, stderr.includes(meant)], [2, true], stderr);
    }),
  );
});
