// A board's conversation and a real flashing tool, through Linux's server, QEMU's FTDI and Linux's serial gadget.
import assert from "node:assert/strict";
import { connect } from "node:net";
import { openSerial } from "../../../src/drivers/serial/mod.ts";
import { open, SERIAL } from "../../behaviour/host.ts";
import { boardOn, flashAndCompare, TOOLS } from "../../boards/tools.ts";
import { runningBridge } from "../../support/bridge.ts";
import { bytes } from "../../support/data.ts";
import { cli } from "../../support/processes.ts";
import { until } from "../../support/waiting.ts";
import { FTDI } from "../random_talker.ts";

/** The far end of the FTDI's cable. */
async function cableOf(guest) {
  const socket = connect({ host: "127.0.0.1", port: guest.uartPort, noDelay: true });
  await new Promise((resolve) => socket.once("connect", resolve));
  return Object.assign(socket, {
    [Symbol.asyncDispose]: () => new Promise((resolve) => socket.once("close", resolve).destroy()),
  });
}

export function boards(test) {
  test("a conversation through the FTDI, from a program and from a shell", async (guest) => {
    await using cable = await cableOf(guest);
    cable.on("data", (data) => data.includes("\r") && cable.write("\xff\x00boot\r\nversion 1.2.3 ✓\r\n> "));
    {
      await using device = await open(guest, FTDI);
      await using port = await openSerial(device, { baudRate: 115200, latencyTimer: 2 });
      await port.resetBoard("dtr", { purge: true });
      await assert.rejects(port.readLine({ timeout: 20 }), { code: "timeout" });
      await port.write("version\r");
      await port.readUntil(/boot\r\n/);
      assert.deepEqual([await port.readLine(), await port.readUntil("> ")], ["version 1.2.3 ✓", "> "]);
    }
    const line = `serial ${guest.address} ${FTDI} --wait --reset rts --expect 1.2.3 --timeout 60s`;
    assert.equal((await cli(line, { input: bytes("version\r") })).code, 0);
  });

  test("a conversation through the serial gadget", async (guest) => {
    await using device = await open(guest, SERIAL);
    await using port = await openSerial(device, { baudRate: 115200 });
    await port.resetBoard("rts");
    // The gadget drops what comes while it reopens its tty.
    await until(() => port.write("ready?\n").then(() => port.readLine({ timeout: 500 })).catch(() => false), "an echo");
    await port.write("one\ntwo ✓\nend");
    await port.readUntil("one\n");
    assert.deepEqual([await port.readLine(), await port.readUntil("end")], ["two ✓", "end"]);
  });

  test("avrdude flashes a board through the bridge and the FTDI", async (guest) => {
    await using cable = await cableOf(guest);
    const tool = { ...TOOLS.avrdude, size: 8 << 10 };
    const board = boardOn(tool, (data) => cable.write(data));
    cable.on("data", (data) => board.onData(data));
    await using bridge = await runningBridge(guest.address, `${FTDI} --wait --latency-timer 1 ${tool.bridge}`);
    await flashAndCompare(tool, bridge.port, () => board.flash);
  });
}
