import assert from "node:assert/strict";
import { CH34X_IDS, CP210X_IDS, FTDI_IDS, idKey, PL2303_IDS } from "../../../src/drivers/serial/chips/adapter_ids.ts";

const TABLES = { ftdi_sio: FTDI_IDS, cp210x: CP210X_IDS, ch341: CH34X_IDS, pl2303: PL2303_IDS };
/** Their JTAG ports are passed over by the driver's code, which an alias cannot show. */
const DECIDED_IN_CODE = [0x0403_bca4, 0x0483_3747];

export function adapterIds(test) {
  test("every id in the kernel package's modules.alias is known, with its interfaces", async (guest) => {
    const version = (await guest.shell("uname -r")).trim();
    const cache = `${Deno.env.get("XDG_CACHE_HOME") ?? `${Deno.env.get("HOME")}/.cache`}/usbip-linux`;
    const name = ["linux-image", Deno.env.get("LINUX_VERSION"), "amd64"].filter(Boolean).join("-");
    const aliases = Deno.readTextFileSync(`${cache}/${name}/lib/modules/${version}/modules.alias`);
    for (const [module, table] of Object.entries(TABLES)) {
      const theirs = new Map<number, number[] | undefined>();
      for (
        const [, vendor, product, number] of aliases.matchAll(
          RegExp(`usb:v(\\w{4})p(\\w{4})\\S*in(\\w*)\\* ${module}$`, "gm"),
        )
      ) {
        const key = idKey({ vendorId: parseInt(vendor, 16), productId: parseInt(product, 16) });
        theirs.set(key, number ? [...theirs.get(key) ?? [], Number(number)].sort() : undefined);
      }
      assert(theirs.size > 0);
      assert.deepEqual([...theirs.keys()].filter((key) => !table.has(key)).map((key) => key.toString(16)), [], module);
      if (!version.startsWith("6.12.")) continue;
      for (const key of DECIDED_IN_CODE) if (theirs.has(key)) theirs.set(key, table.get(key));
      assert.deepEqual(table, theirs, module);
    }
  });
}
