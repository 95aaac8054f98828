// serial as a test of a board: --expect, --fail-on, --reset, --log and --timestamp.
import assert from "node:assert/strict";
import { cp210xDevice, serialDevice, serve } from "../../src/testing/mod.ts";
import { bytes, text } from "../support/data.ts";
import { cli, running, scratchFolder } from "../support/processes.ts";

/**
 * An ESP-like board: RTS alone holds it in reset. It says `boot` as it starts, in single bytes, and answers commands.
 */
function board(boot: string, heard: string[] = []) {
  return cp210xDevice({
    board(line) {
      let isHeld = false;
      line.sendNow(bytes("READY from before\n"));
      return {
        onSignals({ dataTerminalReady, requestToSend }) {
          if (dataTerminalReady && requestToSend && !heard.includes("reset")) line.sendNow(bytes("old READY\n"));
          const wasHeld = isHeld;
          isHeld = requestToSend && !dataTerminalReady;
          if (wasHeld && !isHeld && heard.push("reset")) {
            for (const byte of bytes(boot)) line.sendNow(Uint8Array.of(byte));
          }
        },
        onData: (data) => heard.push(text(data)) && line.send(bytes("1.2.3\n")),
      };
    },
  });
}

Deno.test("--expect exits with 0 when the text comes, --fail-on with 8, and neither with 7", async () => {
  const cases = [
    ["booting\nREADY\n", "", 0, /^$/],
    ["panic: no heap\nREADY\n", "", 8, /said "panic"/],
    ["READY\npanic", "", 0, /^$/],
    ["booting\x1b\n", "--timeout 500ms", 7, /waiting for "READY".*booting\\/],
  ] as const;
  await Promise.all(cases.map(async ([boot, options, expected, message]) => {
    await using server = serve([board(boot)]);
    const line = `serial ${server.address} 1-1 --reset rts --expect READY --fail-on oops --fail-on panic ${options}`;
    const { code, stdout, stderr } = await cli(`${line} --linger 1ms`);
    assert.equal(code, expected, stderr);
    assert.match(stderr, message);
    assert(stdout.length >= 5 && boot.startsWith(stdout), stdout);
  }));
});

Deno.test("piped input is sent after the reset, and --expect does not wait for the input to end", async () => {
  const heard: string[] = [];
  await using server = serve([board("READY\n", heard)]);
  await using command = running(`serial ${server.address} 1-1 --reset rts --expect 1.2.3`);
  await command.keyboard.write(bytes("version\r"));
  assert.deepEqual([(await command.exit()).code, heard], [0, ["reset", "version\r"]]);
});

Deno.test("--fail-on alone ends a pipe with 8 only if its text comes", async () => {
  for (const [input, expected] of [["fine", 0], ["an error", 8]] as const) {
    await using server = serve([serialDevice()]);
    assert.equal((await cli(`serial ${server.address} 1-1 --fail-on error`, { input: bytes(input) })).code, expected);
  }
});

Deno.test("with --wait it follows a board that leaves as it resets, and gives up on one that stays away", async () => {
  for (
    const [options, returns, expected] of [["--wait --expect hello", true, 0], [
      "--wait --expect hello --timeout 2s",
      false,
      7,
    ], ["", false, 0]] as const
  ) {
    let leaving;
    const before = serialDevice({
      board: () => ({
        onSettings({ baudRate }) {
          if (baudRate === 1200) leaving = server.unplug("1-1").then(() => returns && server.plug(serialDevice()));
        },
      }),
    });
    await using server = serve([before]);
    const { code, stderr } = await cli(`serial ${server.address} 1209:0003 --reset 1200 ${options}`, {
      input: bytes("hello"),
    });
    await leaving;
    assert.equal(code, expected, stderr);
    assert.match(stderr, /has left/);
  }
});

Deno.test("--log appends, and --timestamp stamps each line of the output and of the log", async () => {
  using folder = scratchFolder();
  const log = `${folder.path}/board.log`;
  await using server = serve([serialDevice()]);
  const run = (input: string, ...options: string[]) =>
    cli(["serial", server.address, "1-1", "--log", log, "--expect", "end", ...options], {
      input: bytes(input),
      flags: ["-A"],
    });
  await run("one\r\nend\n");
  const { stdout } = await run("two\r\n\nend", "--timestamp");
  assert.match(stdout, /^\d\d:\d\d:\d\d\.\d{3} two\r\n[\d:.]{12} \n[\d:.]{12} end$/);
  assert.equal(Deno.readTextFileSync(log), `one\r\nend\n${stdout}`);
});

Deno.test("a board that leaves as it resets by RTS fails the command", async () => {
  let leaving;
  let isHeld = false;
  const leaves = serialDevice({
    board: () => ({
      onSignals({ dataTerminalReady, requestToSend }) {
        if (requestToSend && !dataTerminalReady) isHeld = true;
        else if (isHeld) leaving ??= Promise.resolve().then(() => server.unplug("1-1"));
      },
    }),
  });
  await using server = serve([leaves]);
  const { code, stderr } = await cli(`serial ${server.address} 1-1 --reset rts`);
  await leaving;
  assert.equal(code, 3, stderr);
});

Deno.test("a board's last words decide the exit code, though it leaves just after them", async () => {
  await Promise.all([["READY", 0], ["panic", 8]].map(async ([words, expected]) => {
    await using server = serve([serialDevice()]);
    await using command = running(`serial ${server.address} 1-1 --expect READY --fail-on panic`);
    await command.keyboard.write(bytes(words));
    await command.expect(RegExp(words));
    await server.unplug("1-1");
    const { code, stderr } = await command.exit();
    assert.equal(code, expected, stderr);
  }));
});

Deno.test("the awaited text does not undo a --fail-on text that came before it", async () => {
  await using server = serve([serialDevice()]);
  await using command = running(`serial ${server.address} 1-1 --expect READY --fail-on panic`);
  // So much lies between the two that they are not searched together.
  await command.keyboard.write(bytes(`panic${".".repeat(2000)}READY`));
  assert.equal((await command.exit()).code, 8);
});
