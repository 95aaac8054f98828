import assert from "node:assert/strict";
import { createHash } from "node:crypto";
import { noise } from "../../support/data.ts";
import { droppingLink } from "../../support/dropping_link.ts";
import { cli, run, scratchFolder } from "../../support/processes.ts";

const GADGET_DISK = "6-1";

export function diskImages(test) {
  test("an xz image is written to the gadget disk, and read back, over a link that drops", async (guest) => {
    using folder = scratchFolder();
    const image = noise(3 << 20, 9);
    Deno.writeFileSync(`${folder.path}/image.xz`, (await run("xz", ["-0"], { input: image })).bytes);
    async function copy(options: string) {
      await using link = await droppingLink(guest.ports[0], [1_000_000, 1_500_000]);
      const result = await cli(`disk ${link.address} ${GADGET_DISK} --wait ${options}`, {
        flags: ["--allow-net", "--allow-read"],
      });
      assert.deepEqual([result.code, link.drops], [0, 2], result.stderr);
      return result.bytes;
    }
    const md5 = (data: Uint8Array) => createHash("md5").update(data).digest("hex");
    await copy(`--write ${folder.path}/image.xz --yes`);
    assert.equal((await guest.shell(`head -c ${image.length} /disk.img | md5sum`)).slice(0, 32), md5(image));
    assert.equal(md5(await copy("--read - --bytes 3M")), md5(image));
  });
}
