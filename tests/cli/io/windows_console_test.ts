// What Deno does on a Windows console is known from its source, and is acted out here.
import assert from "node:assert/strict";
import { keepingCtrlZ, writingOnlyUtf8 } from "../../../src/cli/io/windows_console.ts";
import { bytes } from "../../support/data.ts";

Deno.test("a console is given only whole UTF-8, however the bytes are cut", async () => {
  let shown = "";
  const write = (data) =>
    Promise.resolve((shown += new TextDecoder("utf-8", { fatal: true }).decode(data), data.length));
  const output = writingOnlyUtf8({ write });
  for (const byte of [0xff, ...bytes("ü✓")]) assert.equal(await output.write(Uint8Array.of(byte)), 1);
  assert.equal(shown, "\ufffdü✓");
});

Deno.test("in raw mode, the end of a console's input is the key Ctrl-Z", async () => {
  const [buffer, ended] = [new Uint8Array(4), { read: () => Promise.resolve(null) }];
  assert.deepEqual([await keepingCtrlZ(ended, () => true).read(buffer), buffer[0]], [1, 0x1a]);
  assert.equal(await keepingCtrlZ(ended, () => false).read(buffer), null);
});
