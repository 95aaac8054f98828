// deno task pack [FOLDER]: makes the npm tarball, by default in the project's root. It works on a copy of the project,
// and so leaves nothing else behind.
import { cpSync } from "node:fs";
import { join, resolve } from "node:path";
import { fileURLToPath } from "node:url";
import manifest from "../deno.json" with { type: "json" };

const root = fileURLToPath(new URL("..", import.meta.url));
const destination = resolve(Deno.args[0] ?? root);
const copy = Deno.makeTempDirSync({ prefix: "usbip-pack-" });
try {
  for (const path of [...manifest.publish.include, "package.json", "scripts"]) {
    cpSync(join(root, path), join(copy, path), { recursive: true });
  }
  Deno.mkdirSync(destination, { recursive: true });
  await npm("run", "--silent", "prepare");
  await npm("pack", "--loglevel=warn", "--pack-destination", destination);
} finally {
  Deno.removeSync(copy, { recursive: true });
}

async function npm(...args: string[]): Promise<void> {
  const { success } = await new Deno.Command("npm", { args, cwd: copy }).spawn().status;
  if (!success) throw new Error(`npm ${args.join(" ")} failed.`);
}
