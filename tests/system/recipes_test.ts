// The recipes, the tutorial and the README's example, from the pages' own text. Only addresses are changed.
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { existsSync } from "node:fs";
import { dirname } from "node:path";
import { gunzipSync } from "node:zlib";
import { hidDevice, serve } from "../../src/testing/mod.ts";
import { virtualLab } from "../boards/lab.ts";
import { uf2, xz } from "../cli/images/archives.ts";
import { MODELS } from "../servers/models.ts";
import { serveModel } from "../servers/serve_model.ts";
import { bytes, noise } from "../support/data.ts";
import { sectionsOf } from "../support/doc_pages.ts";
import { CLI, ROOT, running, scratchFolder, succeed } from "../support/processes.ts";
import { BUN, DENO, NODE_22, OLDEST_DENO, projectWithTarball } from "../support/runtimes.ts";
import { freePorts, until } from "../support/waiting.ts";

const APP = noise(20_000);
const holds = (flash: Uint8Array, data: Uint8Array, at = 0) =>
  assert(Buffer.from(data).equals(flash.subarray(at, at + data.length)));

/** A user's folder, with the command installed and the project linked. */
function workplace(address: string) {
  const [folder, [port]] = [scratchFolder(), freePorts(1)];
  const save = (name: string, content: string | Uint8Array) =>
    Deno.writeFileSync(`${folder.path}/${name}`, typeof content === "string" ? bytes(content) : content, {
      mode: 0o755,
    });
  save("usbip-client", `#!/bin/sh\nexec deno run -NRWE --no-config ${CLI} "$@"`);
  save("deno.json", JSON.stringify({ links: [ROOT] }));
  save("app.bin", APP);
  Deno.symlinkSync(`${ROOT}examples`, `${folder.path}/examples`);
  const localised = (code: string) =>
    code.replace(/pi\.local|localhost/g, address).replaceAll(":2217", `:${port}`).replace(
      /^usbip-client bridge .*/m,
      `$& --listen ${port}`,
    );
  const prelude = `cd ${folder.path}; PATH=${folder.path}:${dirname(Deno.execPath())}:$PATH;`;
  const started: AsyncDisposable[] = [];
  return {
    path: folder.path,
    save,
    localised,
    run: (block: string) => succeed("bash", ["-eo", "pipefail", "-c", `${prelude} ${localised(block)}`]),
    /** For a command that has a terminal of its own. */
    async start(block: string, ready: RegExp) {
      const command = running(["-c", `${prelude} exec ${localised(block)}`], "bash");
      started.push(command);
      await until(() => ready.test(command.said()), block);
      return command;
    },
    async [Symbol.asyncDispose]() {
      for (const command of started.reverse()) await command[Symbol.asyncDispose]();
      folder[Symbol.dispose]();
    },
  };
}

const flashing = (board: string, at = 0) => async ([bridge, ...rest], place, lab) => {
  await place.start(bridge, /Serving/);
  if (rest.length > 1) await place.start(rest[0], /starting data transfer/);
  await place.run(rest.at(-1));
  holds(lab.boards[board].flash, APP, at);
};

const RECIPES = {
  async "Test a board in CI"([shell, program], place) {
    assert.match(await place.run(shell), /ready[^]*version 1\.2\.3/);
    assert.match(Deno.readTextFileSync(`${place.path}/board.log`), /booting\r\nready/);
    assert.match(await place.run(program), /1 passed/);
  },
  "Flash with esptool": flashing("esp", 0x10000),
  "Flash with esptool at a higher baud rate": flashing("esp", 0x10000),
  "Flash with avrdude": flashing("uno"),
  "Flash with stm32flash": flashing("stm32"),
  async "Flash a .uf2"([block], place, { pico }) {
    place.save("firmware.uf2", uf2(20));
    await place.run(block);
    holds(pico.read(0, 20), uf2(20));
  },
  async "Use a terminal program"([bridge, miniterm], place) {
    await place.start(bridge, /Serving/);
    await using terminal = running(["-qc", `PATH=/usr/bin ${place.localised(miniterm)}`, "/dev/null"], "script");
    await terminal.expect(/Help: /);
    await terminal.keyboard.write(bytes("version\n"));
    await terminal.expect(/version 1\.2\.3/);
    await terminal.keyboard.write(bytes("\x1d"));
    await terminal.expect(/exit/);
  },
  async "Use npm's serialport"([program], place) {
    using project = await projectWithTarball("serialport@13.0.0");
    Deno.writeTextFileSync(`${project.path}/main.js`, place.localised(program));
    assert.match(await succeed((await NODE_22.command())[0], ["main.js"], { cwd: project.path }), /version 1\.2\.3/);
  },
  async "Write an SD card"([block], place, { card }) {
    place.save("raspios.img.xz", xz(APP));
    assert.match(await place.run(block), /8.0 GiB/);
    holds(card.read(0, 40), APP);
    holds(gunzipSync(Deno.readFileSync(`${place.path}/backup.img.gz`)), APP);
  },
  async "Drive an emulator"([block]) {
    await using emulator = await serveModel(MODELS["canokey-usbip"], hidDevice());
    await using place = workplace(emulator.address);
    assert.match(await place.run(block), /Usage Page[^]*01 02 00/);
  },
  async "Report a bug"([block], place) {
    await place.run(block);
    assert.match(Deno.readTextFileSync(`${place.path}/bug.log`), /the server is the embedded server/);
    assert(existsSync(`${place.path}/bug.pcap`));
  },
};

for (const [heading, { text, blocks }] of sectionsOf("docs/recipes.md")) {
  Deno.test(`recipe: ${heading}`, async () => {
    assert.equal(text.includes("was not run"), !(heading in RECIPES));
    if (!(heading in RECIPES)) return;
    const lab = virtualLab();
    await using server = serve(lab.devices);
    await using place = workplace(server.address);
    await RECIPES[heading](blocks, place, lab);
  });
}

Deno.test("the tutorial's programs print what it says, and its test passes on a server of its own too", async () => {
  const [first, echo, driver, test, onServer] = [...sectionsOf("docs/tutorial.md").values()].flatMap(({ blocks }) =>
    blocks
  );
  await using server = serve(virtualLab().devices);
  await using place = workplace(server.address);
  Object.entries({ first, echo, driver, driver_test: test }).forEach(([name, code]) => place.save(`${name}.ts`, code));
  assert.match(await place.run("deno run -N first.ts"), /^1-1 .*bulk 0x81.*bulk 0x2/);
  assert.equal(await place.run("deno run -N echo.ts"), "ping\ntimeout\n");
  for (const command of ["deno test -NE driver_test.ts", onServer]) assert.match(await place.run(command), /1 passed/);
});

Deno.test("the README's example runs as it stands on each runtime that it names, and its commands work", async () => {
  const sections = sectionsOf("README.md");
  using project = await projectWithTarball();
  Deno.writeTextFileSync(`${project.path}/hello.js`, sections.get("Library")!.blocks[0]);
  for (const runtime of [DENO, OLDEST_DENO, NODE_22, BUN]) {
    const [program, ...flags] = await runtime.command();
    assert.equal(await succeed(program, [...flags, "hello.js"], { cwd: project.path }), "hello\n", runtime.name);
  }
  await using server = serve(virtualLab().devices);
  await using place = workplace(server.address);
  const lines = sections.get("Command line")!.blocks[0].match(/^usbip-client (list|serial) .*/gm)!;
  assert.match(await place.run(lines.join("\n")), /ESP32[^]*ready/);
});
