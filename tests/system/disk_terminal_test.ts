// The disk command on a pseudo-terminal, which util-linux's script provides.
import assert from "node:assert/strict";
import { serve, VirtualMedium } from "../../src/testing/mod.ts";
import { INQUIRY, never, unrulyDisk, WRITE } from "../drivers/disk/fixture.ts";
import { bytes, noise } from "../support/data.ts";
import { cliCommand, running, scratchFolder } from "../support/processes.ts";

/** The shell's command line that writes the file `image` in `folder`. */
function writeCommand(address: string, folder: string): string {
  const line = cliCommand(`disk ${address} 1-1 --write ${folder}/image`, ["--allow-net", "--allow-read"]);
  return line.flat().map((word) => `'${word}'`).join(" ");
}

Deno.test("disk asks before it writes, shows the time left, and says so when Ctrl-C cuts it short", async () => {
  using folder = scratchFolder();
  const [medium, image] = [new VirtualMedium(), noise(240 << 10)];
  Deno.writeFileSync(`${folder.path}/image`, image);
  const { virtual, on } = unrulyDisk({ slots: [medium] });
  on(WRITE, "command", (wrapper) => wrapper, 2);
  on(WRITE, "command", never);
  await using server = serve([virtual]);
  const script = `trap : INT; ${writeCommand(server.address, folder.path)}; echo "exit $?."`;

  for (const answer of ["", "yes"]) {
    assert.deepEqual(medium.read(0, 1), new Uint8Array(512));
    await using terminal = running(["-qc", script, "/dev/null"], "script");
    await terminal.expect(/This overwrites USB\/IP Virtual disk \(16.0 MiB, 1-1 on .*\r\nType yes to go ahead: /);
    await terminal.keyboard.write(bytes(`${answer}\n`));
    if (answer) {
      await terminal.expect(/Wrote 120.5 KiB of 240.0 KiB \(50%\), .*\/s, .* left/);
      await terminal.keyboard.write(bytes("\x03"));
    }
    await terminal.expect(answer ? /not complete[^]*exit 130\./ : /Nothing was written[^]*exit 1\./);
  }
  assert.deepEqual(medium.read(0, 241), image.slice(0, 241 * 512).fill(0, 0, 512));
});

Deno.test("after a warning, a mere y does not go ahead", async () => {
  using folder = scratchFolder();
  Deno.writeFileSync(`${folder.path}/image`, noise(1024));
  const { virtual, on, commands } = unrulyDisk();
  on(INQUIRY, "data", (data) => data.with(1, 0), Infinity);
  await using server = serve([virtual]);
  await using terminal = running(["-qc", writeCommand(server.address, folder.path), "/dev/null"], "script");
  await terminal.expect(/WARNING: [^]*Type yes to go ahead: /);
  await terminal.keyboard.write(bytes("y\n"));
  await terminal.expect(/Nothing was written/);
  assert(!commands.some(([opcode]) => opcode === WRITE));
});
