// deno test --allow-net --allow-env examples/board_test.ts
// It tests a virtual board, or the one on the server in USBIP_SERVER. Put your board's ids and words here.
import { attach } from "@usbip/client";
import { openSerial } from "@usbip/client/serial";
import { serve } from "@usbip/client/testing";
import assert from "node:assert/strict";
import { virtualBoard } from "./virtual_board.ts";

Deno.test("the board starts, and tells its version", async () => {
  const server = Deno.env.get("USBIP_SERVER");
  await using virtual = server ? undefined : serve([virtualBoard()]);
  await using device = await attach(server || virtual!.address, { vendorId: 0x1209, productId: 0x0003 });
  await using port = await openSerial(device, { baudRate: 115200 });

  await port.resetBoard("dtr", { purge: true });
  await port.readUntil("ready\r\n", { timeout: 10_000 });
  await port.write("version\r");
  assert.match(await port.readLine({ timeout: 5000 }), /^version \d+\.\d+/);
});
