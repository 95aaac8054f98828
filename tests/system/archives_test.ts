// Images as the real packers make them.
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { diskDevice, serve, VirtualMedium } from "../../src/testing/mod.ts";
import { noise } from "../support/data.ts";
import { cli, scratchFolder, succeed } from "../support/processes.ts";

const IMAGE = Buffer.concat([noise(1 << 20), Buffer.alloc(2 << 20), Buffer.from("text ".repeat(200_000))]);
const PACKERS = [
  "gzip -c image",
  "xz -9 -c image",
  "xz -T2 --block-size=1MiB -c image",
  "zstd -19 -c image",
  "zstd <image",
  "pzstd -c image",
  "zip -q a.zip image && cat a.zip",
  "zip -q -0 -fz b.zip image && cat b.zip",
  "zip -q - image | cat",
];

for (const packer of PACKERS) {
  Deno.test(`what "${packer}" makes is written, from a file and from a pipe`, async () => {
    using folder = scratchFolder();
    Deno.writeFileSync(`${folder.path}/image`, IMAGE);
    await succeed("sh", ["-c", `(${packer}) >packed`], { cwd: folder.path });
    for (const path of ["packed", "-"]) {
      const medium = new VirtualMedium();
      await using server = serve([diskDevice({ slots: [medium] })]);
      const input = path === "-" ? Deno.readFileSync(`${folder.path}/packed`) : undefined;
      const flags = ["--allow-net", "--allow-read"];
      const { code, stderr } = await cli(`disk ${server.address} 1-1 --write ${path} --yes`, {
        cwd: folder.path,
        input,
        flags,
      });
      assert.equal(code, 0, stderr);
      assert(IMAGE.equals(medium.read(0, 8192).subarray(0, IMAGE.length)));
    }
  });
}
