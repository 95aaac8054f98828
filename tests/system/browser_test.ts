// The installed tarball and the example page, in Chromium, through websockify. SCREENSHOT names a file for a picture.
import assert from "node:assert/strict";
import { createHash, X509Certificate } from "node:crypto";
import { cpSync } from "node:fs";
import manifest from "../../deno.json" with { type: "json" };
import { diskDevice, hidDevice, loopbackDevice, serialDevice, serve } from "../../src/testing/mod.ts";
import { chromium } from "../support/chromium.ts";
import { portFiles } from "../support/port_files.ts";
import { ROOT } from "../support/processes.ts";
import { projectWithTarball } from "../support/runtimes.ts";
import { fixture, pem } from "../support/tls_proxy.ts";
import { until } from "../support/waiting.ts";
import { websockify } from "../support/websockify.ts";

const MARKUP = "<img src=x onerror=alert(1)>";
const LIBRARY = Object.entries(manifest.exports).filter(([name]) => !["./cli", "./testing"].includes(name));
const imports = Object.fromEntries(LIBRARY.map(([name, source]) => [
  manifest.name + name.slice(1),
  `/node_modules/${manifest.name}/dist/${source.replace(/\.ts$/, ".js")}`,
]));

let project: Awaited<ReturnType<typeof projectWithTarball>>;
Deno.test.beforeAll(async () => {
  project = await projectWithTarball("@xterm/xterm@6.0.0");
  for (const file of ["index.html", "style.css", "console.js"]) {
    cpSync(`${ROOT}examples/browser/${file}`, `${project.path}/${file}`);
  }
  await portFiles(project.path, ["tests/runtimes/use_everything.ts"]);
  Deno.writeTextFileSync(
    `${project.path}/bare.html`,
    `<script type="importmap">${JSON.stringify({ imports })}</script>`,
  );
});
Deno.test.afterAll(() => project[Symbol.dispose]());

Deno.test("the example lists devices, runs a console, keeps markup as text, and survives an unplug", async () => {
  await using server = serve([loopbackDevice({ busId: "<b>1-1" }), { ...serialDevice(), product: MARKUP }]);
  await using proxy = await websockify("--web", project.path, server.address);
  await using page = await chromium();
  const click = (selector: string) => page.evaluate(`document.querySelector("${selector}").click()`);
  const shows = (id: string, text: string) =>
    until(async () => (await page.evaluate(`document.getElementById("${id}").textContent`)).includes(text), text);
  await page.visit(`http://127.0.0.1:${proxy.port}/`);

  await click("#list button");
  await shows("status", "Devices that are free: 2.");
  await shows("devices", "<b>1-1 (1209:0002)");
  await shows("devices", MARKUP);
  assert.deepEqual(await page.evaluate('[...devices.children].map((item) => item.querySelectorAll("button").length)'), [
    0,
    1,
  ]);
  await click("li:last-child button");
  await shows("status", `${MARKUP}.`);
  await page.type(`\x1b[32mGrüße\x1b[0m über USB/IP ${MARKUP}`);
  await shows("terminal", "Grüße über USB/IP");
  await shows("terminal", MARKUP);
  assert.equal(await page.evaluate('document.querySelectorAll("img, b").length'), 0);
  if (Deno.env.has("SCREENSHOT")) Deno.writeFileSync(Deno.env.get("SCREENSHOT")!, await page.screenshot());

  await click("#close");
  await shows("status", "Closed");
  await click("li:last-child button");
  await shows("status", "Connected");
  await server.unplug("1-1");
  await shows("status", "1-1");
  assert.deepEqual(page.uncaught, []);
});

Deno.test("the library's entry points load with no shim, and work through wss://", async () => {
  await using server = serve([loopbackDevice(), serialDevice(), hidDevice(), diskDevice()]);
  const tls = ["--cert", fixture("server.pem"), "--key", fixture("server.key")];
  await using proxy = await websockify("--web", project.path, ...tls, server.address);
  const key = new X509Certificate(pem("server.pem")).publicKey.export({ type: "spki", format: "der" });
  const trusted = `--ignore-certificate-errors-spki-list=${createHash("sha256").update(key).digest("base64")}`;
  await using page = await chromium(trusted);
  await page.visit(`https://localhost:${proxy.port}/bare.html`);
  const run = (body: string) =>
    page.evaluate(`(async () => {
      const { Anchor, attach, listDevices } = await import("@usbip/client");
      const server = "wss://localhost:${proxy.port}";
      ${body}
    })()`);

  const worked = await run('return (await import("/tests/runtimes/use_everything.js")).useEverything(server)');
  assert.deepEqual([".", ...worked], LIBRARY.map(([name]) => name).sort());
  await assert.rejects(run('await listDevices("127.0.0.1")'), /no TCP here.*ws:\/\//);

  const streamed = await run(`
    await using device = await attach(server, "1-1");
    const chunks = Array.from({ length: 2048 }, (_, i) => new Uint8Array(512).fill(i));
    const writer = device.writable(0x02).getWriter();
    for (const chunk of chunks) writer.write(chunk);
    let at = 0;
    for await (const chunk of device.readable(0x81, { size: 512, depth: 32 })) {
      if (!chunk.every((byte) => byte === (at++ >> 9 & 0xff))) throw new Error("Wrong data at " + at);
      if (at === 1 << 20) break;
    }
    const anchor = new Anchor();
    const urb = anchor.submit(device, { endpoint: 0x81, length: 512, onComplete() { throw new Error("a bug"); } });
    await anchor.kill();
    return [at, (await urb.done).status];`);
  assert.deepEqual(streamed, [1 << 20, "killed"]);
  assert.match(page.uncaught.join(), /^Error: a bug/);
});

Deno.test("any page reaches an open proxy, and only its own reaches one that checks the origin", async () => {
  await using server = serve([loopbackDevice()]);
  await using open = await websockify("--web", project.path, server.address);
  const own = `http://127.0.0.1:${open.port}`;
  await using guarded = await websockify("--auth-plugin", "ExpectOrigin", "--auth-source", own, server.address);
  await using page = await chromium();
  const reaches = ({ url }: { url: string }) =>
    page.evaluate(
      `import("@usbip/client").then((usbip) => usbip.listDevices("${url}").then(() => true, () => false))`,
    );
  await page.visit(own);
  assert.deepEqual([await reaches(open), await reaches(guarded)], [true, true]);
  await page.visit(`http://localhost:${open.port}`);
  assert.deepEqual([await reaches(open), await reaches(guarded)], [true, false]);
});
