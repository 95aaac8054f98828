// Servers whose lists, records and refusals bend the rules.
import assert from "node:assert/strict";
import type { Buffer } from "node:buffer";
import { attach, type Transport } from "../../mod.ts";
import { isSameDevice } from "../../src/attach/same_device.ts";
import { LINUX_PATH } from "../support/quirky_device.ts";
import { listening, Peer } from "../support/scripted_server.ts";
import { listReply, operation, record } from "../support/wire.ts";

const [TRUE, SWAPPED, OTHER] = [0x1234_5678, 0x3412_7856, 0x1111_2222];
const filter = (ids: number) => ({ vendorId: ids >>> 16, productId: ids & 0xffff });

/** Lists one device, whose descriptor has the ids `TRUE`. It can be listed once, and then imported. */
function serving(listed: number, imported: number, path?: string) {
  const peers: Peer[] = [];
  const list = {
    readable: ReadableStream.from([listReply([record({ ids: listed, path })])]),
    writable: new WritableStream(),
  };
  let lists = 0;
  const open = (): Transport | typeof list => {
    if (lists++ === 0) return list;
    peers.push(new Peer({ record: { ids: imported, path } }));
    return peers.at(-1)!.transport;
  };
  return { peers, attach: (ids: number) => attach(open, filter(ids), { busyTimeout: 0 }) };
}

Deno.test("a device is found whichever of its records has the ids byte-swapped, and shows its true ones", async () => {
  for (const [listed, imported] of [[TRUE, SWAPPED], [SWAPPED, TRUE], [SWAPPED, SWAPPED]]) {
    for (const wanted of [TRUE, listed]) {
      await using device = await serving(listed, imported).attach(wanted);
      assert.deepEqual([device.info.vendorId, device.info.productId, device.configuration?.value], [0x1234, 0x5678, 1]);
      assert(isSameDevice(device.info, { ...device.info, ...filter(listed) }));
      assert(!isSameDevice(device.info, { ...device.info, ...filter(OTHER) }));
    }
  }
});

Deno.test("the device descriptor decides against both records", async () => {
  for (const [listed, wanted] of [[OTHER, OTHER], [TRUE, SWAPPED]]) {
    const server = serving(listed, listed);
    await assert.rejects(server.attach(wanted), { code: "not-found", message: /its descriptor has 1234:5678/ });
    assert(server.peers[0].closedByClient);
  }
  await using device = await serving(TRUE, OTHER).attach(TRUE);
  assert.equal(device.descriptor.vendorId, 0x1234);
});

Deno.test("on Linux, no device is imported on the chance that its ids are swapped", async () => {
  const server = serving(SWAPPED, SWAPPED, LINUX_PATH);
  await assert.rejects(server.attach(TRUE), { code: "not-found" });
  assert.equal(server.peers.length, 0);
});

function refusing(status: number, ...records: Buffer[]) {
  return listening((socket, request) => socket.end(request[3] === 5 ? listReply(records) : operation(0x0003, status)));
}

Deno.test("import status 1 is not-found for a bus id that is not listed, and refused for one that is", async () => {
  await using port = await refusing(1, record({ busId: "1-1" }), record({ busId: "1-2" }));
  await assert.rejects(attach(port.address, "1-3"), { code: "not-found", message: /it has 1-1, 1-2/ });
  await assert.rejects(attach(port.address, "1-2"), { code: "refused", message: /status 1/ });
});

Deno.test("the advice for a missing device is a command that the server could take", async () => {
  await using linux = await refusing(4, record({ path: LINUX_PATH }));
  await using windows = await refusing(4, record({ path: "USB\\VID_1234&PID_5678\\A" }));
  const cases: [string[], RegExp][] = [
    [["1-2", "12-10.4.1"], /Run "usbip bind -b [\d.-]+" there\.$/],
    [["1209-0003", "1209:0003", "0x1209/0x0003", "403:6001", "12090003"], /\. To choose by ids, give [^.]*\.$/],
    [["1-0", "1-1:1.0", "1-1.", "1-2 x", "ttyUSB0"], /\. Name the device by one of its server's bus ids\.$/],
  ];
  for (const [busIds, message] of cases) {
    for (const busId of busIds) await assert.rejects(attach(linux.address, busId), { message });
  }
  await assert.rejects(attach(windows.address, "1-2"), /Run "usbipd bind -b 1-2"/);
  await assert.rejects(attach(windows.address, { vendorId: 1 }, { busyTimeout: 0 }), /Run "usbipd bind"/);
});

Deno.test("a configuration that is not there is refused with the device named once", async () => {
  await assert.rejects(attach(() => new Peer().transport, "3-7", { configuration: 2 }), {
    code: "invalid",
    message: "Cannot attach 3-7 on the given transport: there is no configuration 2 (choose from 1).",
  });
});
