// Each way to install, from a folder outside the checkout.
import assert from "node:assert/strict";
import { createHash } from "node:crypto";
import { lookup } from "node:dns/promises";
import { dirname } from "node:path";
import manifest from "../../deno.json" with { type: "json" };
import { diskDevice, serve } from "../../src/testing/mod.ts";
import { xz } from "../cli/images/archives.ts";
import {
  emptyProject,
  NODE_20,
  NODE_22,
  OLDEST_DENO,
  projectWithTarball,
  tsc,
  TYPESCRIPT,
} from "../support/runtimes.ts";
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
function program(prefix = ""): string {
  const names = Object.keys(manifest.exports).map((name) => `${prefix}${manifest.name}${name.slice(1)}`);
  return `${names.map((name, i) => `export * as entry${i} from "${name}";`).join("\n")}
    import { Anchor, attach } from "${prefix}@usbip/client";
    import { main } from "${prefix}@usbip/client/cli";
    import { openSerial } from "${prefix}@usbip/client/serial";
    import { createUSB } from "${prefix}@usbip/client/webusb";
    export async function unused(): Promise<Uint8Array | undefined> {
      await using device = await attach("pi.local", "1-1", { signal: AbortSignal.timeout(new Anchor().size) });
      // @ts-expect-error: the types are real ones.
      await device.read("0x81", 64);
      const [found] = await createUSB("pi.local").getDevices();
      await found.transferOut(2, new Uint8Array(1));
      return (await (await openSerial(device, { baudRate: 9600 })).readable.getReader().read()).value;
    }
    if (await main(["demo"]) !== 0) throw new Error("The demo failed.");`;
}

async function cloneInto(folder: string): Promise<string> {
  await succeed("git", ["clone", "--quiet", `file://${ROOT}`, `${folder}/clone`]);
  return `${folder}/clone`;
}

/** Fails if the program does, or if it warns. */
async function quietly(program: string, args: string[], options: RunOptions): Promise<void> {
  const { code, stdout, stderr } = await run(program, args, options);
  assert.equal(code, 0, stdout + stderr);
  assert.doesNotMatch(stdout + stderr, /warn|could not/i);
}

/** The one package that is loaded at run time has to be found however the command was installed. */
async function writesXz([program, ...args]: string[], options: RunOptions): Promise<void> {
  await using server = serve([diskDevice()]);
  const input = xz(new Uint8Array(4096));
  await succeed(program, [...args, "disk", server.address, "1-1", "--write", "-", "--yes"], { ...options, input });
}

const changesIn = (clone: string) => succeed("git", ["status", "--short", "--ignored"], { cwd: clone });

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
  await writesXz([Deno.execPath(), "run", "-NR", "--no-prompt", "jsr:@usbip/client/cli"], options);
  Deno.writeTextFileSync(`${folder.path}/main.ts`, program("jsr:"));
  assert.match(await deno(["run", "--check", "-N", "main.ts"], options), DEMO_RAN);
});

Deno.test("the typings satisfy Deno, and tsc in a Node project and in a web one", async () => {
  using project = await projectWithTarball("@types/node@22.20.8");
  Deno.writeTextFileSync(`${project.path}/main.ts`, program());
  assert.match(await deno(["run", "--check", "-N", "main.ts"], { cwd: project.path }), DEMO_RAN);
  const strict = { strict: true, noEmit: true, skipLibCheck: false, target: "es2022" };
  const node = { ...strict, module: "nodenext", lib: ["es2022"], types: ["node"] };
  const web = { ...strict, module: "esnext", moduleResolution: "bundler", lib: ["es2022", "dom"], types: [] };
  for (const [compilerOptions, spec] of [[node, TYPESCRIPT], [web, TYPESCRIPT], [node, "typescript@5.9.3"]] as const) {
    await tsc(project.path, { compilerOptions, files: ["main.ts"] }, spec);
  }
});

Deno.test("the tarball and a git URL install the same package, with a command and no warning", async () => {
  using folder = scratchFolder();
  const clone = await cloneInto(folder.path);
  const tarball = `usbip-client-${manifest.version}.tgz`;
  await quietly(Deno.execPath(), ["task", "pack"], { cwd: clone });
  assert.equal(await changesIn(clone), `!! ${tarball}\n`);

  const url = `git+file://${clone}`;
  using fromTarball = emptyProject();
  // A recent npm asks for this approval of any package that it has to build.
  using fromGit = emptyProject({ allowScripts: { [url]: true } });
  const env = { PATH: `${dirname((await NODE_22.command())[0])}:${Deno.env.get("PATH")}` };
  const installed = [];
  for (const [{ path }, source] of [[fromTarball, `${clone}/${tarball}`], [fromGit, url]] as const) {
    await quietly("npm", ["install", "--no-audit", "--no-fund", source], { cwd: path, env });
    assert.match(await succeed(`${path}/node_modules/.bin/usbip-client`, ["demo"], { cwd: path, env }), DEMO_RAN);
    await writesXz([`${path}/node_modules/.bin/usbip-client`], { cwd: path, env });
    installed.push(`${path}/node_modules/${manifest.name}`);
  }
  await succeed("diff", ["--recursive", ...installed]);
});

Deno.test("a clone is a plain Deno project: it runs, links and installs with no download and no warning", async () => {
  using folder = scratchFolder();
  const clone = await cloneInto(folder.path);
  // The installed script calls `deno`, which npx has not put on the path.
  const env = { DENO_DIR: `${folder.path}/cache`, PATH: `${dirname(Deno.execPath())}:${Deno.env.get("PATH")}` };
  assert.match(await deno(["task", "demo"], { cwd: clone, env }), DEMO_RAN);

  const install = "install -g -NRW --no-config --name usbip-client src/cli/main.ts";
  await quietly(Deno.execPath(), install.split(" "), { cwd: clone, env: { ...env, DENO_INSTALL_ROOT: folder.path } });
  assert.match(await succeed(`${folder.path}/bin/usbip-client`, ["demo"], { cwd: folder.path, env }), DEMO_RAN);

  Deno.writeTextFileSync(`${folder.path}/deno.json`, JSON.stringify({ links: ["./clone"] }));
  Deno.writeTextFileSync(`${folder.path}/main.ts`, program());
  await quietly(Deno.execPath(), ["run", "-N", "main.ts"], { cwd: folder.path, env });
  assert.equal(await changesIn(clone), "");
  assert.equal(await succeed("find", [env.DENO_DIR, "-name", "package.json", "-o", "-name", "registry.json"]), "");
  await writesXz([`${folder.path}/bin/usbip-client`], { cwd: folder.path, env });
  await writesXz([Deno.execPath(), "task", "cli"], { cwd: clone, env });
});

Deno.test("the oldest Deno runs the demo in a clone", async () => {
  const [oldest] = await OLDEST_DENO.command();
  assert.match(await succeed(oldest, ["task", "demo"]), DEMO_RAN);
});

Deno.test("under Node 20, npm warns, and the command says in one line what it needs", async () => {
  using project = await projectWithTarball();
  const options = {
    cwd: project.path,
    env: { PATH: `${dirname((await NODE_20.command())[0])}:${Deno.env.get("PATH")}` },
  };
  using other = emptyProject();
  const install = await run("npm", ["install", "--no-audit", project.tarball], { ...options, cwd: other.path });
  assert.match(install.stderr, /EBADENGINE/);
  const { code, stderr } = await run(`${project.path}/node_modules/.bin/usbip-client`, ["demo"], options);
  assert.deepEqual([code, stderr], [1, "usbip-client needs Node 22 or later, and this is Node 20.20.2.\n"]);
});

Deno.test("the command line runs from the tarball of plain deno pack", async () => {
  using folder = scratchFolder();
  using project = emptyProject();
  await deno(["pack", "--allow-dirty", "--output", `${folder.path}/plain.tgz`], { cwd: await cloneInto(folder.path) });
  await succeed("npm", ["install", "--no-audit", "--no-fund", `${folder.path}/plain.tgz`], { cwd: project.path });
  Deno.writeTextFileSync(`${project.path}/main.js`, 'await (await import("@usbip/client/cli")).main(["demo"]);');
  assert.match(await deno(["run", "-N", "main.js"], { cwd: project.path }), DEMO_RAN);
});

Deno.test("a clone made with CRLF line ends passes the format check", async () => {
  using folder = scratchFolder();
  await succeed("git", ["clone", "--quiet", "--config", "core.autocrlf=true", `file://${ROOT}`, folder.path]);
  await deno(["fmt", "--check"], { cwd: folder.path });
});

Deno.test("the oldest Deno tries each address of localhost", async () => {
  const addresses = await lookup("localhost", { all: true });
  await using server = serve([diskDevice()], { hostname: addresses.at(-1)!.address });
  const [oldest] = await OLDEST_DENO.command();
  assert.match(
    await succeed(oldest, ["run", "-N", "--no-prompt", "src/cli/main.ts", "list", `localhost:${server.port}`]),
    /1-1/,
  );
});
