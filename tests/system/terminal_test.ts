// The command line on a pseudo-terminal, which util-linux's script provides.
import assert from "node:assert/strict";
import { serialDevice, serve, sourceSinkDevice } from "../../src/testing/mod.ts";
import { bytes } from "../support/data.ts";
import { cliCommand, running } from "../support/processes.ts";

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
