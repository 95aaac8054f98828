// Whatever a server's records say, each API opens the unit that it has described, or none.
import assert from "node:assert/strict";
import type { Server, TransportOpener } from "../../mod.ts";
import { hidDevice, serialDevice, serve, type VirtualDevice } from "../../src/testing/mod.ts";
import { createHID } from "../../src/web/hid/mod.ts";
import { createSerial } from "../../src/web/serial/mod.ts";
import { createUSB } from "../../src/web/usb/mod.ts";
import { tapped } from "../support/tap.ts";
import { rejectsAs, untilFree } from "./support.ts";

/** Each API behind one face. A request for a device that is not there gives `undefined`. */
const APIS = {
  WebUSB: {
    unit: hidDevice,
    refusal: "NotFoundError",
    create(server: Server, options: object) {
      const api = createUSB(server, options);
      const request = (filter: object) => api.requestDevice({ filters: [filter] }).catch(notFound);
      return { api, request, list: () => api.getDevices() };
    },
  },
  "Web Serial": {
    unit: serialDevice,
    refusal: "NetworkError",
    create(server: Server, options: object) {
      const api = createSerial(server, options);
      const request = ({ vendorId: usbVendorId, ...rest }: { vendorId?: number }) =>
        api.requestPort({ filters: [{ usbVendorId, ...rest }] }).catch(notFound);
      return { api, request, list: () => api.getPorts() };
    },
  },
  WebHID: {
    unit: hidDevice,
    refusal: "NetworkError",
    create(server: Server, options: object) {
      const api = createHID(server, options);
      const request = async (filter: object) => (await api.requestDevice({ filters: [filter] }))[0];
      return { api, request, list: () => api.getDevices() };
    },
  },
};

function notFound(error: Error): undefined {
  assert.equal(error.name, "NotFoundError", error.message);
}

const open = (entry: { open(options: { baudRate: number }): Promise<void> }) => entry.open({ baudRate: 9600 });

/** Two servers that number their devices alike, as one whose devices change while its records do not. */
function changing(before: VirtualDevice[], after: VirtualDevice[]) {
  const servers = [serve(before), serve(after)];
  const taps = servers.map(({ address }) => tapped(address));
  let current = 0;
  return {
    server: ((options) => taps[current].server(options)) satisfies TransportOpener,
    async change() {
      await untilFree(servers[0].address, before.length);
      current = 1;
    },
    lastImport: () => taps[1].imports().at(-1),
    [Symbol.asyncDispose]: () => Promise.all(servers.map((server) => server.close())).then(() => {}),
  };
}

/** Swaps the bytes of the ids in the one record of each reply with these codes. */
function swappingIds(address: string, codes: number[]): TransportOpener {
  return async (options) => {
    const transport = await tapped(address).server(options);
    const reply: number[] = [];
    return {
      ...transport,
      async read(buffer: Uint8Array) {
        const size = await transport.read(buffer);
        for (let i = 0; i < size! && reply.length < 400; i++) {
          const at = reply.push(buffer[i]) - 1 - (reply[3] === 5 ? 312 : 308);
          if (codes.includes(reply[3]) && at >= 0 && at < 4) buffer[i] = [0x06, 0x27, 0x0a, 0x00][at];
        }
        return size;
      },
    };
  };
}

for (const [name, { unit, refusal, create }] of Object.entries(APIS)) {
  const units = (...serialNumbers: string[]) => serialNumbers.map((serialNumber) => unit({ serialNumber }));

  Deno.test(`${name}: a unit that has changed places is not opened as the other, and both are found`, async () => {
    await using host = changing(units("A", "B"), units("B", "A"));
    const { api, request, list } = create(host.server, {});
    await using _api = api;
    const stale = await list();
    await host.change();
    await rejectsAs(refusal, open(stale[0]));
    const fresh = await list();
    assert.deepEqual([fresh.length, fresh.some((entry) => stale.includes(entry as never))], [2, false]);
    for (const [serialNumber, busId] of [["A", "1-2"], ["B", "1-1"]]) {
      await open((await request({ serialNumber } as object))!);
      assert.equal(host.lastImport(), busId);
    }
  });

  Deno.test(`${name}: a request by serial number does not rest on an earlier look`, async () => {
    for (const [serialNumber, isThere] of [["A", false], ["B", true]]) {
      await using host = changing(units("A"), units("B"));
      const { api, request, list } = create(host.server, { busyTimeout: isThere ? 3000 : 0 });
      await using _api = api;
      await list();
      await host.change();
      assert.equal(await request({ serialNumber } as object) !== undefined, isThere);
    }
  });

  Deno.test(`${name}: new firmware behind the same record and serial number is another device`, async () => {
    await using host = changing([unit()], [{ ...unit(), deviceProtocol: 1 }]);
    const { api, list } = create(host.server, {});
    await using _api = api;
    const [stale] = await list();
    await host.change();
    await rejectsAs(refusal, open(stale));
    await open((await list())[0]);
  });

  Deno.test(`${name}: the descriptor decides the ids, where an import's record or a list has them swapped`, async () => {
    for (const codes of [[3], [5], [3, 5]]) {
      await using server = serve([unit({ vendorId: 0x2706, productId: 0x000a })]);
      const { api, request } = create(swappingIds(server.address, codes), { busyTimeout: 0 });
      await using _api = api;
      const entry = await request({ vendorId: 0x2706 });
      await untilFree(server.address, 1);
      await open(entry!);
      assert.equal(await request({ vendorId: 0x0627 }), undefined);
    }
  });
}
