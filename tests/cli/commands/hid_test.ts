import assert from "node:assert/strict";
import { hidDevice, loopbackDevice, serve } from "../../../src/testing/mod.ts";
import { NUMBERED } from "../../drivers/hid/fixture.ts";
import { cli, HAS_SIGNALS, running } from "../../support/processes.ts";

Deno.test("hid sends a report, and prints reports as they come until Ctrl-C", async () => {
  await using server = serve([hidDevice({ respond: (report) => [report, report.toReversed()] })]);
  await using command = running(`hid ${server.address} 1-1 --send 0102`);
  assert.equal(await command.expect(/02 01\n/), "01 02 00 00 00 00 00 00\n00 00 00 00 00 00 02 01\n");
  const { code, stderr } = await command.exit("SIGINT");
  assert.equal(stderr, "Padded with zeros to the report's 8 bytes.\n");
  if (HAS_SIGNALS) assert.equal(code, 130);
});

Deno.test("hid takes ids and feature reports, and says what is wrong", async () => {
  const keeping = { ...hidDevice({ reportDescriptor: NUMBERED }), reset: undefined };
  const others = [1, 2, 3, 4, 5].map(() => hidDevice({ reportDescriptor: NUMBERED }));
  await using server = serve([keeping, ...others, loopbackDevice()]);
  async function gives(line: string, code: number, output: RegExp) {
    const result = await cli(`hid ${server.address} ${line}`);
    assert.equal(result.code, code, result.stderr);
    assert.match(result.stdout + result.stderr, output);
  }
  await Promise.all([
    gives("1-1 --feature --send abcd -q", 0, /^$/).then(() => gives("1-1 --feature", 0, /^id 3: ab cd( 00){68}\n$/)),
    gives("1-2 --id 1 --send 01020304 --count 1 --json", 0, /^{"reportId":1,"data":"01020304"}\n$/),
    gives("1-3 --send 01", 2, /--id. The device's output reports are: 1, 2\./),
    gives("1-4 --timeout 1s", 7, /No report came/),
    gives("1-5 --id 9 --send 01 --count 0", 0, /no such output report.*id 1 of 4 bytes, id 2 of 150 bytes/),
    gives("1-6 --id 1 --send 010203040506 --count 0", 0, /no such output report/),
    gives("1-7", 2, /has no HID interface/),
    gives("9-9 --send 01 02 03", 2, /Put quotes around/),
  ]);
});
