import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { hidDevice, serve } from "../../../src/testing/mod.ts";
import { installHID } from "../../../src/web/hid/mod.ts";
import { noise } from "../../support/data.ts";
import { loadLedgerTransport } from "../../support/third_party.ts";
import { reportDescriptor } from "./fixture.ts";

const [REPORT_SIZE, HEADER_SIZE] = [64, 5];
const SUCCESS = [0x90, 0x00];

/** Answers each command with its bytes reversed. A report has a channel, a tag and a sequence number, and then data. */
function wallet() {
  let message = Buffer.alloc(0);
  function respond(report: Uint8Array): Uint8Array[] {
    message = Buffer.concat([message, report.subarray(HEADER_SIZE)]);
    const end = 2 + message.readUInt16BE(0);
    if (message.length < end) return [];
    const answer = Buffer.from([0, 0, ...message.subarray(2, end).reverse(), ...SUCCESS]);
    answer.writeUInt16BE(answer.length - 2);
    message = Buffer.alloc(0);
    const room = REPORT_SIZE - HEADER_SIZE;
    return Array.from({ length: Math.ceil(answer.length / room) }, (_, i) => {
      const header = Uint8Array.of(...report.subarray(0, 3), 0, i);
      return Buffer.concat([header, answer.subarray(i * room, (i + 1) * room)], REPORT_SIZE);
    });
  }
  return hidDevice({
    vendorId: 0x2c97,
    productId: 0x4011,
    reportDescriptor: reportDescriptor(1, REPORT_SIZE),
    respond,
  });
}

Deno.test("@ledgerhq/hw-transport-webhid finds its device, exchanges messages, and hears of an unplug", async () => {
  await using server = serve([hidDevice(), wallet()]);
  await using _hid = installHID(server.address, { window: true });
  const Transport = await loadLedgerTransport();
  assert.equal(await Transport.isSupported(), true);
  const transport = await Transport.create();
  assert.equal(transport.deviceModel.id, "nanoX");
  for (const size of [5, 260]) {
    const command = noise(size);
    assert.deepEqual([...await transport.exchange(Buffer.from(command))], [...command.toReversed(), ...SUCCESS]);
  }
  const disconnected = new Promise<Error>((resolve) => transport.on("disconnect", resolve));
  await server.unplug("1-2");
  assert.equal((await disconnected).name, "DisconnectedDevice");
  await transport.close();
});
