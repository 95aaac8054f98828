// Each shell's own machinery, with the script that `completions` prints for it.
import assert from "node:assert/strict";
import { bytes } from "../support/data.ts";
import { cli, running, scratchFolder, succeed } from "../support/processes.ts";

/** A line so far, and the one word that completes it. */
const CASES = {
  "seri": "serial",
  "serial pi 1-1 --fail": "--fail-on",
  "bridge --reset esp": "esp-loader",
  "completions f": "fish",
};

async function script(shell: string) {
  const folder = scratchFolder();
  Deno.writeTextFileSync(`${folder.path}/script`, (await cli(`completions ${shell}`)).stdout);
  return { ...folder, path: `${folder.path}/script` };
}

Deno.test("bash completes commands, options and values", async () => {
  using file = await script("bash");
  for (const [line, word] of Object.entries(CASES)) {
    const ask = `COMP_WORDS=(usbip-client ${line}); COMP_CWORD=${
      line.split(" ").length
    }; _usbip_client; echo "\${COMPREPLY[@]}"`;
    assert.equal(await succeed("bash", ["-c", `source ${file.path}; ${ask}`]), `${word}\n`);
  }
});

Deno.test("fish completes commands, options and values", async () => {
  using file = await script("fish");
  for (const [line, word] of Object.entries(CASES)) {
    const offered = await succeed("fish", [
      "--no-config",
      "-c",
      `source ${file.path}; complete -C "usbip-client ${line}"`,
    ]);
    assert.equal(offered.split(/[\t\n]/)[0], word);
  }
});

Deno.test("zsh completes commands, options and values", async () => {
  using file = await script("zsh");
  await using terminal = running(["-qc", "zsh -f", "/dev/null"], "script");
  const type = (keys: string) => terminal.keyboard.write(bytes(keys));
  await type(`autoload compinit; compinit -uD; usbip-client() { echo "<$@>" }; eval "$(<${file.path})"; echo up$?\n`);
  await terminal.expect(/up0/);
  for (const [line, word] of Object.entries(CASES)) {
    await type(`usbip-client ${line}\t\n`);
    assert.match(await terminal.expect(/\n<[^$].*>/), RegExp(`${word}>$`));
  }
});
