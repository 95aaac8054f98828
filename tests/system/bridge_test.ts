// The bridge against Debian's python3-serial.
import assert from "node:assert/strict";
import { ch34xDevice } from "../../src/testing/devices/ch34x.ts";
import { cp210xDevice } from "../../src/testing/devices/cp210x.ts";
import { ftdiDevice } from "../../src/testing/devices/ftdi.ts";
import { pl2303Device } from "../../src/testing/devices/pl2303.ts";
import { serialDevice, serve } from "../../src/testing/mod.ts";
import { comPort, loggingBoard, rawClient, runningBridge } from "../support/bridge.ts";
import { bytes } from "../support/data.ts";
import { cli, running } from "../support/processes.ts";
import { until } from "../support/waiting.ts";

const INTERPRETER = `
import json, serial, sys, time
for line in sys.stdin:
    result = None
    try: exec(json.loads(line))
    except Exception as error: result = f"{type(error).__name__}: {error}"
    print(json.dumps(result), flush=True)`;

/** Runs statements, and gives what they put in `result`, or their exception. */
function python() {
  const child = running(["-W", "ignore", "-c", INTERPRETER], "/usr/bin/python3");
  const run = async (statements: string) => {
    await child.keyboard.write(bytes(`${JSON.stringify(statements)}\n`));
    return JSON.parse(await child.expect(/\n/));
  };
  return Object.assign(run, { [Symbol.asyncDispose]: child[Symbol.asyncDispose] });
}

const CHIPS = { acm: serialDevice, ftdi: ftdiDevice, cp210x: cp210xDevice, ch34x: ch34xDevice, pl2303: pl2303Device };

for (const [name, make] of Object.entries(CHIPS)) {
  Deno.test(`pyserial drives every setting and line of ${name}, and sends every byte`, async () => {
    const { device, line, log } = loggingBoard(make);
    await using server = serve([device]);
    await using bridge = await runningBridge(server.address);
    await using py = python();
    const does = async (statements: string, result: unknown = null) => assert.deepEqual(await py(statements), result);

    await does(`s = serial.serial_for_url("${bridge.url}", 9600, 7, "E", 2, timeout=20)`);
    assert.partialDeepStrictEqual(line.settings, { dataBits: 7, parity: "even", stopBits: 2 });
    assert(Math.abs(line.settings.baudRate - 9600) < 50);
    await does(`s.apply_settings({"baudrate": 1000000, "bytesize": 8, "parity": "N", "stopbits": 1})`);
    assert.partialDeepStrictEqual(line.settings, { baudRate: 1_000_000, dataBits: 8, parity: "none", stopBits: 1 });
    await does(
      `data = bytes(range(256)) * 256 + b"\\xff" * 999; s.write(data); result = s.read(len(data)) == data`,
      true,
    );

    log.length = 0;
    await does(`s.write(b"a"); s.rts = False; s.dtr = False; s.write(b"b"); s.send_break(0.01); s.dtr = True`);
    assert.deepEqual(log, ["a", "DTR", "low", "b", "break", "low", "DTR"]);
    line.setSignals({ dataCarrierDetect: true, ringIndicator: true });
    await until(async () => `${await py("result = [s.cd, s.ri, s.dsr]")}` === "true,true,true", "the lines");
    await does("result = s.cts", name === "acm");

    await does(`s.reset_input_buffer(); s.reset_output_buffer(); s.write(b"new"); result = s.read(3).decode()`, "new");
    await does("s.xonxoff = True");
    assert.equal(line.settings.flowControl, name === "acm" || name === "ch34x" ? "none" : "software");
    await does("s._xonxoff = False; s.rtscts = True");
    assert.equal(line.settings.flowControl, name === "acm" ? "none" : "hardware");
    await does("s.close()");
    await until(() => !line.signals.dataTerminalReady && !line.signals.requestToSend, "the lines to fall");
  });
}

Deno.test("esptool's reset reaches the board with no step between reset and download mode", async () => {
  const { device, log } = loggingBoard();
  await using server = serve([device]);
  await using bridge = await runningBridge(server.address);
  await using py = python();
  for (const query of ["", "?ign_set_control"]) {
    await py(`s = serial.serial_for_url("${bridge.url}${query}")`);
    log.length = 0;
    // The requests of its classic reset, which repeats DTR after each change of RTS.
    const reset = "s.dtr = False; s.rts = True; s.dtr = False; time.sleep(0.1); " +
      "s.dtr = True; s.rts = False; s.dtr = True; time.sleep(0.05); s.dtr = False";
    assert.equal(await py(`${reset}; s.close()`), null);
    assert.deepEqual(log, ["RTS", "DTR", "low"]);
  }
});

Deno.test("a second pyserial fails to open, and the bridge ends with its device", async () => {
  await using server = serve([serialDevice()]);
  await using bridge = await runningBridge(server.address);
  await using py = python();
  await py(`s = serial.serial_for_url("${bridge.url}?timeout=1", timeout=20)`);
  assert.match(await py(`serial.serial_for_url("${bridge.url}?timeout=1")`), /^SerialException/);
  assert.equal(await py(`s.write(b"still"); result = s.read(5).decode()`), "still");
  assert.equal((await cli(`bridge ${server.address} 1-1 --listen ${bridge.port}`)).code, 1);
  await server.unplug("1-1");
  const { code, stderr } = await bridge.exit();
  assert([3, 6].includes(code), stderr);
});

/** Repeats `step` until it has been stuck for a while, or has run `limit` times. Gives the count. */
async function untilStuck(step: () => Promise<unknown>, limit: number) {
  for (let count = 0; count < limit; count++) {
    const { promise: stuck, resolve } = Promise.withResolvers<string>();
    const timer = setTimeout(resolve, 1500, "stuck");
    const outcome = await Promise.race([step().catch(() => {}), stuck]);
    clearTimeout(timer);
    if (outcome === "stuck") return count;
  }
  return limit;
}

Deno.test("a client that does not read holds up the device and its own requests, and the next is served", async () => {
  const { device, line } = loggingBoard();
  await using server = serve([device]);
  await using bridge = await runningBridge(server.address);
  // 64 MiB is several times what the kernel's buffers hold.
  const limit = 1024;
  const fromBoard = () => line.send(new Uint8Array(1 << 16).fill(0xff));
  for (const flood of ["\xff\xfd\x63".repeat(21_845), comPort(0).repeat(10_922), undefined]) {
    using client = await rawClient(bridge.port);
    await client.send(comPort(5, 7));
    await client.expect(comPort(105, 8));
    assert(await untilStuck(flood ? () => client.send(flood) : fromBoard, limit) < limit);
  }
  using client = await rawClient(bridge.port);
  await client.send(comPort(5, 7));
  await client.expect(comPort(105, 8));
});
