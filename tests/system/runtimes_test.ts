// The installed tarball under each runtime.
import assert from "node:assert/strict";
import { gunzipSync } from "node:zlib";
import manifest from "../../deno.json" with { type: "json" };
import { diskDevice, loopbackDevice, serve, VirtualMedium } from "../../src/testing/mod.ts";
import { PACKERS } from "../cli/images/archives.ts";
import { noise } from "../support/data.ts";
import { portFiles } from "../support/port_files.ts";
import { run, type RunOptions } from "../support/processes.ts";
import { BUN, DENO, NEWEST_NODE, NODE_22, OLDEST_DENO, projectWithTarball } from "../support/runtimes.ts";
import { fixture, tlsProxy } from "../support/tls_proxy.ts";
import { websockify } from "../support/websockify.ts";

const PORTABLE = [
  "tests/testing/embedded_test.ts",
  "tests/testing/virtual_device_test.ts",
  "tests/anchor/anchor_test.ts",
  "tests/connection/cancel_races_test.ts",
  "tests/connection/faults_test.ts",
  "tests/connection/keep_alive_test.ts",
  "tests/runtimes/entry_points_test.ts",
  "tests/system/web_socket_test.ts",
];
/** The oldest Deno's `node:` modules cannot play the other end of these, or are too slow at their virtual time. */
const DEMANDING = [
  "tests/connection/held_unlinks_test.ts",
  "tests/transport/transports_test.ts",
  "tests/runtimes/sockets_test.ts",
];
const COMMAND = "node_modules/.bin/usbip-client";

let project: Awaited<ReturnType<typeof projectWithTarball>>;
Deno.test.beforeAll(async () => {
  project = await projectWithTarball();
  await portFiles(project.path, ["tests/runtimes/run.ts", ...PORTABLE, ...DEMANDING]);
});
Deno.test.afterAll(() => project[Symbol.dispose]());

for (const runtime of [DENO, OLDEST_DENO, NODE_22, NEWEST_NODE, BUN]) {
  const runScript = async (args: string[], options?: RunOptions) => {
    const [program, ...flags] = await runtime.command();
    return await run("timeout", ["200", program, ...flags, ...args], { cwd: project.path, ...options });
  };

  Deno.test(`${runtime.name}: the portable tests pass, and leave nothing that keeps the process alive`, async () => {
    const files = runtime === OLDEST_DENO ? PORTABLE : [...PORTABLE, ...DEMANDING];
    const { code, stdout, stderr } = await runScript(["tests/runtimes/run.js", ...files]);
    assert.equal(code, 0, stdout + stderr);
    assert.match(stdout, /^\d{3} tests, 0 failures$/m);
  });

  Deno.test(`${runtime.name}: every entry point loads, and the command runs with no warning`, async () => {
    const imports = Object.keys(manifest.exports).map((name) => `import "${manifest.name}${name.slice(1)}";`);
    Deno.writeTextFileSync(`${project.path}/all.js`, imports.join("\n"));
    for (
      const [args, output] of [
        [["all.js"], /^$/],
        [[COMMAND, "--version"], RegExp(`^usbip-client ${manifest.version}\n$`)],
        [[COMMAND, "demo"], /read "Hello over USB\/IP"[^]*64 killed/],
      ] as const
    ) {
      const { code, stdout, stderr } = await runScript([...args]);
      assert.deepEqual([code, stderr], [0, ""]);
      assert.match(stdout, output);
    }
  });

  Deno.test(`${runtime.name}: the command writes each kind of archive to a disk, and packs it again`, async () => {
    await using server = serve([diskDevice({ slots: [new VirtualMedium({ blockCount: 1024 })] })]);
    const disk = (...options: string[]) => runScript([COMMAND, "disk", server.address, "1-1", "--yes", ...options]);
    for (const [seed, [kind, pack]] of Object.entries(PACKERS).entries()) {
      const image = noise(1024 * 512, seed + 1);
      Deno.writeFileSync(`${project.path}/image`, pack(image));
      const written = await disk("--write", "image");
      if (runtime === OLDEST_DENO && kind.includes("zstd")) {
        assert.match(written.stderr, /this runtime cannot unpack/);
        continue;
      }
      const read = await disk("--read", "copy.img.gz");
      assert.deepEqual([written.code, read.code], [0, 0], written.stderr + read.stderr);
      assert.ok(gunzipSync(Deno.readFileSync(`${project.path}/copy.img.gz`)).equals(image), kind);
    }
  });

  Deno.test(`${runtime.name}: the command works through wss://, with an authority from the environment`, async () => {
    await using server = serve([loopbackDevice()]);
    const tls = ["--ssl-only", "--cert", fixture("server.pem"), "--key", fixture("server.key")];
    await using proxy = await websockify(...tls, server.address);
    const env = { NODE_EXTRA_CA_CERTS: fixture("ca.pem"), DENO_CERT: fixture("ca.pem") };
    const { code, stdout, stderr } = await runScript([COMMAND, "inspect", `wss://localhost:${proxy.port}`, "1-1"], {
      env,
    });
    assert.equal(code, 0, stderr);
    assert.match(stdout, /SN-loopback/);
  });

  Deno.test(`${runtime.name}: the command speaks TLS, and verifies the authority and the name`, async () => {
    await using server = serve([loopbackDevice()]);
    await using proxy = await tlsProxy(server.port);
    const list = async (host: string, ...options: string[]) =>
      (await runScript([COMMAND, "list", `tls://${host}:${proxy.port}`, ...options])).code;
    const ca = ["--ca", fixture("ca.pem")];
    assert.deepEqual([await list("localhost", ...ca), await list("localhost"), await list("127.0.0.1", ...ca)], [
      0,
      3,
      3,
    ]);
  });

  Deno.test(`${runtime.name}: the command presents a client certificate, or says that it cannot`, async () => {
    await using server = serve([loopbackDevice()]);
    await using proxy = await tlsProxy(server.port, { requestCert: true });
    const files = ["--ca", fixture("ca.pem"), "--cert", fixture("client.pem"), "--key", fixture("client.key")];
    const { stdout, stderr } = await runScript([COMMAND, "list", `localhost:${proxy.port}`, ...files]);
    assert.match(stdout + stderr, runtime === OLDEST_DENO ? /needs a newer version/ : /1209:0002/);
  });
}
