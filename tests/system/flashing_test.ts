// Real flashing tools, through the bridge and a virtual adapter, against models of their bootloaders and reset
// circuits.
import assert from "node:assert/strict";
import { delayProxy } from "../../bench/delay_proxy.ts";
import { ch34xDevice, cp210xDevice, ftdiDevice, serialDevice, serve } from "../../src/testing/mod.ts";
import { flashAndCompare, TOOLS } from "../boards/tools.ts";
import { runningBridge } from "../support/bridge.ts";
import { sectionsOf } from "../support/doc_pages.ts";
import { scratchFolder } from "../support/processes.ts";

const RUNS = [
  ["esptool over rfc2217://", cp210xDevice],
  ["esptool over socket://", ch34xDevice],
  ["avrdude", serialDevice],
  ["avrdude", ch34xDevice],
  ["stm32flash", ftdiDevice],
] as const;

for (const [name, make] of RUNS) {
  Deno.test(`${name} flashes a board on a ${make.name}`, async () => {
    const tool = TOOLS[name];
    let board;
    await using server = serve([make({ board: (line) => board = new tool.Board(line) })]);
    await using bridge = await runningBridge(server.address, `1-1 --latency-timer 1 ${tool.bridge}`);
    await flashAndCompare(tool, bridge.port, () => board.flash);
    assert.doesNotMatch(bridge.said(), /Refused|Hung up|--raw/);
    if (name !== "avrdude") return;
    // The bootloader has ended by now, so this works only if the next client resets the board too.
    board.flash.fill(0xff);
    await flashAndCompare(tool, bridge.port, () => board.flash);
    assert.equal(board.resets, 2);
  });
}

Deno.test("with the settings in the manual, esptool flashes over a round trip of 120 ms", async () => {
  const tool = { ...TOOLS["esptool over socket://"], size: 16 << 10 };
  let board;
  await using server = serve([cp210xDevice({ board: (line) => board = new tool.Board(line) })]);
  using link = await delayProxy(server.port, 60);
  await using bridge = await runningBridge(link.address, `1-1 ${tool.bridge}`);
  using folder = scratchFolder();
  Deno.writeTextFileSync(`${folder.path}/esptool.cfg`, sectionsOf("docs/bridge.md").get("Slow links")!.blocks[0]);
  Deno.env.set("ESPTOOL_CFGFILE", `${folder.path}/esptool.cfg`);
  await flashAndCompare(tool, bridge.port, () => board.flash).finally(() => Deno.env.delete("ESPTOOL_CFGFILE"));
});
