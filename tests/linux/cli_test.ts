// The command line against Linux's usbipd.
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { readUpTo, writeAll } from "../../src/transport/transport.ts";
import { SERIAL, SOURCE_SINK } from "../behaviour/host.ts";
import { comPort, rawClient, runningBridge } from "../support/bridge.ts";
import { noise } from "../support/data.ts";
import { cli, running } from "../support/processes.ts";
import { testsOnLinux } from "./guest.ts";

const test = testsOnLinux();

test("inspect decodes a keyboard, a HID gadget and a serial gadget", async ({ address }) => {
  const inspect = async (device: string) => (await cli(`inspect ${address} ${device} --timeout 60s`)).stdout;
  assert.match(await inspect("0627:0001"), /Usage \(Keyboard\)[^]*Usage Page \(LED\)[^]*End Collection/);
  assert.match(await inspect("1209:0005"), /Usage Page \(Vendor Defined 0xff00\)[^]*Report Count \(8\)/);
  assert.match(await inspect(SERIAL), /CDC ACM:[^]*CDC Union:\n +bControlInterface +0\n/);
});

test("Ctrl-C ends a read of a flowing endpoint, and the device is free again", async ({ address }) => {
  for (let i = 0; i < 3; i++) {
    await using read = running(`read ${address} ${SOURCE_SINK} 81 --hex -q --wait`);
    await read.expect(/^00010000/m);
    assert.equal((await read.exit("SIGINT")).code, 130);
  }
});

test("the bridge carries every byte through QEMU's FTDI", async ({ address, uartPort }) => {
  await using bridge = await runningBridge(address, "0403:6001 --wait");
  using board = await Deno.connect({ hostname: "127.0.0.1", port: uartPort });
  using client = await rawClient(bridge.port);
  await client.send(comPort(1, 0, 0x0e, 0x10, 0));
  await client.expect(comPort(101, 0, 0x0e, 0x10, 0));
  const data = noise(8192);
  const escaped = Buffer.from(data).toString("latin1").replaceAll("\xff", "\xff\xff");
  await client.send(escaped);
  assert.deepEqual(await readUpTo(board, data.length), data);
  await writeAll(board, data);
  await client.expect(escaped);
});
