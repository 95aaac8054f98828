// The console's parts, and serial in a pipe. tests/system has it on a terminal.
import assert from "node:assert/strict";
import { Keys } from "../../src/cli/commands/serial/keys.ts";
import { LineEnds } from "../../src/cli/commands/serial/line_ends.ts";
import { LineErrorLog } from "../../src/cli/commands/serial/line_errors.ts";
import { LineError } from "../../src/drivers/serial/mod.ts";
import { serve } from "../../src/testing/mod.ts";
import { loggingBoard } from "../support/bridge.ts";
import { bytes, text } from "../support/data.ts";
import { cli, running, scratchFolder } from "../support/processes.ts";
import { until } from "../support/waiting.ts";

Deno.test("a lone carriage return starts a line, unless the device redraws with it", () => {
  const shown = (sent: string, ...chunks: string[]) => {
    const lineEnds = new LineEnds();
    lineEnds.noteSent(bytes(sent));
    return chunks.map((chunk) => text(lineEnds.convert(bytes(chunk)))).join("");
  };
  assert.equal(shown("", "first\r", "two\r\r"), "first\ntwo\n\n");
  assert.equal(shown("", "first\r", "\ntwo\r\n", "three\n\r"), "first\ntwo\r\nthree\n\r");
  assert.equal(shown("\r", "AT\r\r\nOK\r\n", "10%\r", "20%"), "AT\r\r\nOK\r\n10%\r20%");
  assert.equal(shown("a\rb\r", "a\r", "b\r", "\n", "c\r"), "a\nb\nc\r");
});

Deno.test("keys go to the device, but for those behind Ctrl-T", () => {
  const keys = new Keys([0x0d, 0x0a]);
  const parse = (typed: string) =>
    keys.parse(bytes(typed)).map((key) =>
      key.bytes ? text(Uint8Array.from(key.bytes)) : key.kind === "rate" ? Number(key.text) : `<${key.kind}>`
    );
  assert.deepEqual(parse("a\x03\r\x14"), ["a\x03\r\n"]);
  assert.deepEqual(parse("d\x14R\x14\x02\x14\x14\x14\x1d\x14y\x1d"), [
    "<dtr>",
    "<rts>",
    "<break>",
    "\x14\x1d",
    "<unknown>",
    "<exit>",
  ]);
  assert.deepEqual(parse("\x14s961\x7f00\rx").slice(-2), [9600, "x"]);
});

Deno.test("a line error that repeats is told once, and then counted", () => {
  const said: string[] = [];
  {
    using log = new LineErrorLog((line) => said.push(line.split(":")[0]));
    for (const kind of ["parity", "parity", "overrun", "parity"] as const) log.add(new LineError(kind));
  }
  assert.deepEqual(said, ["Line error (parity)", "Line error (overrun)", "2 more parity errors."]);
});

Deno.test("the options set the port up, and line errors are reported", async () => {
  const { device, log, line } = loggingBoard();
  await using server = serve([device]);
  const options = "-b 9600 --data-bits 7 --parity E --dtr on --rts off --break 20ms --driver cdc_acm --linger forever";
  await using serial = running(`serial ${server.address} 1-1 ${options}`);
  await serial.keyboard.write(bytes("one\r"));
  await serial.expect(/^one\r$/);
  assert.deepEqual(log, ["9600 7 even 1", "DTR", "DTR break", "DTR", "one\r"]);
  line.fault("overrun");
  await until(() => serial.said(), "the error");
  assert.match((await serial.exit("SIGINT")).stderr, /^Line error \(overrun\): .*lost.*\n$/);
  assert.match(
    (await cli(`serial ${server.address} 1-1 --flow-control rtscts`)).stderr,
    /no way to turn on flow control/,
  );
});

Deno.test("with --wait, a pipe reads on after a replug, into one capture", async () => {
  const boards = [loggingBoard(), loggingBoard()];
  await using server = serve([]);
  using folder = scratchFolder();
  const capture = `${folder.path}/both.pcap`;
  await using serial = running(
    `serial ${server.address} 1209:0003 --deadline 2s --linger forever --capture ${capture}`,
    undefined,
    ["-NW"],
  );
  for (const [i, { device, line }] of boards.entries()) {
    const busId = server.plug(device);
    await until(() => line.signals.dataTerminalReady, "the port to open");
    await line.send(bytes(`boot ${i}`));
    await serial.expect(RegExp(`boot ${i}`));
    await server.unplug(busId);
  }
  const { code, stderr } = await serial.exit();
  assert.equal(code, 7);
  assert.match(stderr, /has left.*\n1-1 is back.\n.*has left.*\nusbip-client: Gave up/);
  const file = Deno.readFileSync(capture);
  let at = 24;
  while (at < file.length) at += 16 + new DataView(file.buffer).getUint32(at + 8, true);
  assert.equal(at, file.length);
  assert.match(text(file), /boot 0[^]*boot 1/);
});
