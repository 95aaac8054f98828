// The command line on a pseudo-terminal, which util-linux's script provides.
import assert from "node:assert/strict";
import { loopbackDevice, serialDevice, serve, sourceSinkDevice } from "../../src/testing/mod.ts";
import { loggingBoard } from "../support/bridge.ts";
import { bytes } from "../support/data.ts";
import { cliCommand, running } from "../support/processes.ts";
import { until } from "../support/waiting.ts";

/** Runs a command, and then says whether the terminal's settings are as they were. */
function onTerminal(line: string, prefix = "") {
  const command = cliCommand(line).flat().map((word) => `'${word}'`).join(" ");
  const script =
    `before=$(stty -g); ${prefix} ${command}; code=$?; [ "$before" = "$(stty -g)" ] && echo "restored $code."`;
  return running(["-qc", script, "/dev/null"], "script");
}

Deno.test("the console passes keys on, Ctrl-C too, and restores the terminal at its exit key", async () => {
  await using server = serve([serialDevice()]);
  await using terminal = onTerminal(`serial ${server.address} 1-1 --newline crlf`);
  await terminal.expect(/Ctrl-\] exits\.\r\n/);
  await terminal.keyboard.write(bytes("a\x03b\rend"));
  assert.match((await terminal.expect(/end/)).replace("\x03", "^"), /^a\^b\r+\nend$/);
  await terminal.keyboard.write(bytes("\x1d"));
  await terminal.expect(/restored 0\./);
});

Deno.test("the console restores the terminal when its device is unplugged", async () => {
  await using server = serve([serialDevice()]);
  await using terminal = onTerminal(`serial ${server.address} 1-1`);
  await terminal.expect(/exits/);
  await server.unplug("1-1");
  await terminal.expect(/usbip-client: [^]*restored [36]\./);
});

Deno.test("lines that are typed and echoed stay apart, unless the output is raw", async () => {
  await using server = serve([serialDevice(), serialDevice()]);
  for (const [rest, shown] of [["1-1", "first\r\ntwo\r\n."], ["1-2 --raw", "first\rtwo\r."]]) {
    await using terminal = onTerminal(`serial ${server.address} ${rest}`);
    await terminal.expect(/exits\.\r\n/);
    await terminal.keyboard.write(bytes("first\rtwo\r."));
    assert.equal(await terminal.expect(/\./), shown);
  }
});

Deno.test("the console's keys work the lines in order with the data, and --wait restores them", async () => {
  const [before, after] = [loggingBoard(), loggingBoard()];
  await using server = serve([before.device]);
  await using terminal = onTerminal(`serial ${server.address} 1-1 --wait`);
  const type = (keys: string, shown: RegExp) => terminal.keyboard.write(bytes(keys)).then(() => terminal.expect(shown));
  await terminal.expect(/exits/);
  await type("\x14?", /switch DTR/);
  await type("a\x14rb\x14b\x14s9600\rc\x14d\x14d", /DTR on\./);
  assert.deepEqual(before.log.slice(2), ["a", "DTR", "b", "DTR break", "DTR", "9600 8 none 1", "c", "low", "DTR"]);
  await type("\x14sfast\r", /The baud rate is a whole number/);
  await type("\x14i", /9600 baud, 8N1[^]*DTR on, RTS off, CTS on/);

  await server.unplug("1-1");
  await terminal.expect(/has left/);
  await type("stale", /is away/);
  server.plug(after.device);
  await terminal.expect(/is back/);
  await type("fresh", /fresh/);
  assert.equal(after.log.join().replaceAll(",", ""), "DTRfresh");
  assert.equal(after.line.settings.baudRate, 9600);
  await server.unplug("1-1");
  await terminal.expect(/has left/);
  await type("\x1d", /restored 0\./);
});

Deno.test("a read of an idle endpoint says that it waits", async () => {
  await using server = serve([loopbackDevice()]);
  await using terminal = onTerminal(`read ${server.address} 1-1 81`, "trap : INT;");
  await terminal.expect(/Waiting for data from 0x81/);
  await terminal.keyboard.write(bytes("\x03"));
  await terminal.expect(/restored 130/);
});

Deno.test("on a terminal, data is a hex dump, no permission is asked for, and NO_COLOR is honoured", async () => {
  await using server = serve([sourceSinkDevice()]);
  const output = async (line: string, prefix?: string) => {
    await using terminal = onTerminal(line, prefix);
    return await terminal.expect(/restored 0/);
  };
  assert.match(await output(`list ${server.address}`), /^BUS ID/);
  assert((await output(`list ${server.address}`, "env -u NO_COLOR")).startsWith("\x1b[1mBUS ID"));
  assert.match(await output(`read ${server.address} 1-1 81 -n 512`), /^0+ +00 01 02/);
});

Deno.test("the console's keys reset the board, and switch the local echo and the hex view", async () => {
  const { device, log, line } = loggingBoard(serialDevice, { onData() {} });
  await using server = serve([device]);
  await using terminal = onTerminal(`serial ${server.address} 1-1`);
  const type = (keys: string, shown: RegExp) => terminal.keyboard.write(bytes(keys)).then(() => terminal.expect(shown));
  await terminal.expect(/exits/);
  await type("unseen\x14z\x14e", /Local echo on/);
  assert.doesNotMatch(await type("seen\r", /seen\r\n/), /unseen/);
  await until(() => log.includes("seen\r"), "the keys behind the reset");
  assert.deepEqual(log.slice(2, 5), ["unseen", "low", "DTR RTS"]);
  await type("\x14x", /Hex view on/);
  await line.send(bytes("A\n"));
  await terminal.expect(/00000000 {2}41 0a +\|A\.\|/);
});
