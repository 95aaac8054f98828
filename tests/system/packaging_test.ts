// Each way to install, from a folder outside the checkout.
import assert from "node:assert/strict";
import { createHash } from "node:crypto";
import manifest from "../../deno.json" with { type: "json" };
import { ROOT, run, type RunOptions, scratchFolder, succeed } from "../support/processes.ts";

const DEMO_RAN = /read "Hello over USB\/IP"[^]*64 killed/;
const deno = (args: string[], options?: RunOptions) => succeed(Deno.execPath(), args, options);

async function publishedFiles(): Promise<string[]> {
  const { code, stderr } = await run(Deno.execPath(), ["publish", "--dry-run", "--allow-dirty"]);
  assert.equal(code, 0, stderr);
  return [...stderr.matchAll(/^ +(file:\S+) \(/gm)].map(([, url]) =>
    decodeURI(new URL(url).pathname).slice(ROOT.length)
  );
}

/** As much of JSR as `deno run` asks of it. */
function registry(files: string[]): Deno.HttpServer<Deno.NetAddr> {
  const { name, version, exports } = manifest;
  const contents = files.map((path) => [`/${path}`, Deno.readFileSync(ROOT + path)] as const);
  const entries = contents.map(([path, data]) => {
    return [path, { size: data.length, checksum: `sha256-${createHash("sha256").update(data).digest("hex")}` }];
  });
  const routes = new Map<string, BodyInit>([
    [`/${name}/meta.json`, JSON.stringify({ latest: version, versions: { [version]: {} } })],
    [`/${name}/${version}_meta.json`, JSON.stringify({ manifest: Object.fromEntries(entries), exports })],
    ...contents.map(([path, data]) => [`/${name}/${version}${path}`, data] as const),
  ]);
  return Deno.serve({ hostname: "127.0.0.1", port: 0, onListen() {} }, ({ url }) => {
    const body = routes.get(new URL(url).pathname);
    const type = url.endsWith(".json") ? "application/json" : "application/typescript";
    return new Response(body, { status: body ? 200 : 404, headers: { "content-type": type } });
  });
}

/** A program that uses every entry point, with types, and runs the demo. */
function program(prefix: string): string {
  return `import { Anchor, type Device } from "${prefix}@usbip/client";
    import { main } from "${prefix}@usbip/client/cli";
    import { openSerial } from "${prefix}@usbip/client/serial";
    import { serve } from "${prefix}@usbip/client/testing";
    import { createUSB } from "${prefix}@usbip/client/webusb";
    export const used = [serve, createUSB, (device: Device) => openSerial(device, { baudRate: new Anchor().size })];
    Deno.exit(await main(["demo"]));`;
}

Deno.test("only the source, the README and the licence are published", async () => {
  const others = (await publishedFiles()).filter((path) => !path.startsWith("src/") || path.includes("_test"));
  assert.deepEqual(others.sort(), ["LICENSE", "README.md", "deno.json", "mod.ts"]);
});

Deno.test("the package runs from a registry", async () => {
  using folder = scratchFolder();
  await using jsr = registry(await publishedFiles());
  const options = {
    cwd: folder.path,
    env: { JSR_URL: `http://127.0.0.1:${jsr.addr.port}`, DENO_DIR: `${folder.path}/cache` },
  };
  assert.match(await deno(["run", "-N", "jsr:@usbip/client/cli", "demo"], options), DEMO_RAN);
  Deno.writeTextFileSync(`${folder.path}/main.ts`, program("jsr:"));
  assert.match(await deno(["run", "--check", "-N", "main.ts"], options), DEMO_RAN);
});

Deno.test("the tarball installs with npm, and Deno imports it", async () => {
  using folder = scratchFolder();
  const options = { cwd: folder.path };
  await deno(["pack", "--allow-dirty", "--output", `${folder.path}/client.tgz`]);
  Deno.writeTextFileSync(`${folder.path}/package.json`, '{ "type": "module" }');
  await succeed("npm", ["install", "--no-audit", "--no-fund", "./client.tgz"], options);
  Deno.writeTextFileSync(`${folder.path}/main.ts`, program(""));
  assert.match(await deno(["run", "--check", "-N", "main.ts"], options), DEMO_RAN);
});

Deno.test("a clone installs as a command", async () => {
  using folder = scratchFolder();
  await succeed("git", ["clone", "--quiet", `file://${ROOT}`, `${folder.path}/clone`]);
  const install = ["install", "-g", "-NRW", "--name", "usbip-client", "--root", folder.path, "src/cli/main.ts"];
  await deno(install, { cwd: `${folder.path}/clone` });
  // The installed script calls `deno`, which npx has not put on the path.
  const env = { PATH: `${Deno.execPath().replace(/\/[^/]+$/, "")}:${Deno.env.get("PATH")}` };
  assert.match(await succeed(`${folder.path}/bin/usbip-client`, ["demo"], { cwd: folder.path, env }), DEMO_RAN);
});
