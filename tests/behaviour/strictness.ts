// What a server does with the requests that the client refuses to send.
import assert from "node:assert/strict";
import { listDevices } from "../../mod.ts";
import { RawClient, type RawSubmit } from "../support/raw_client.ts";
import { operation } from "../support/wire.ts";
import { HID, type HostTest, LOOPBACK, open, SOURCE_SINK } from "./host.ts";

const DROPPED: Record<string, RawSubmit> = {
  "an interrupt URB with no interval": { endpoint: 0x81, length: 8 },
  "a control URB whose wLength differs": { endpoint: 0x80, length: 8, setup: [0x80, 6, 0, 1, 0, 0, 18, 0] },
  "another device's id": { endpoint: 0x81, length: 8, interval: 8, deviceId: 0x00630063 },
  "an unknown command": { code: 9 },
};

const IGNORED: Record<string, [configuration: number, endpoint: number]> = {
  "an unconfigured device": [0, 0x81],
  "an endpoint that does not exist": [1, 0x89],
  "an endpoint of the other direction": [1, 0x82],
  "endpoint 17": [1, 0x91],
};

export function strictness(test: HostTest): void {
  for (const [name, request] of Object.entries(DROPPED)) {
    test(`${name} drops the connection`, async (host) => {
      using client = await RawClient.import(host.address, HID);
      await client.configure();
      await client.submit(request);
      assert.equal(await client.reply(), undefined);
    });
  }

  for (const [name, [configuration, endpoint]] of Object.entries(IGNORED)) {
    test(`a read of ${name} is ignored`, async (host) => {
      using client = await RawClient.import(host.address, SOURCE_SINK);
      await client.configure(configuration);
      await client.submit({ endpoint, length: 512 });
      // Had the read been accepted, this would end it, and its reply would come first.
      const seqnum = await client.submit({ setup: [0, 9, 1, 0, 0, 0, 0, 0] });
      assert.deepEqual(await client.reply(), { seqnum, status: 0 });
    });
  }

  test("a URB of more than 4 MiB disables the device, and a replug brings it back unconfigured", async (host) => {
    using client = await RawClient.import(host.address, LOOPBACK);
    await client.configure();
    await client.submit({ endpoint: 0x81, length: (4 << 20) + 512 });
    assert.equal(await client.reply(), undefined);
    await assert.rejects(open(host, LOOPBACK), { code: "refused", message: /error state.*usbip unbind -b 4-1/ });

    await host.unplugLoopback();
    await host.replugLoopback();
    const fresh = (await listDevices(host.address)).find(({ busId }) => busId === LOOPBACK)!;
    assert.deepEqual([fresh.configurationValue, fresh.interfaces], [0, []]);
  });

  test("a request of another version is closed with no reply", async (host) => {
    using client = await RawClient.connect(host.address);
    await client.send(operation(0x8005, 0, 0x0106));
    assert.equal(await client.take(1), undefined);
  });
}
