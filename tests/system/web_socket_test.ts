// These run under every runtime.
import assert from "node:assert/strict";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { attach, listDevices } from "../../mod.ts";
import { loopbackDevice, serve, sourceSinkDevice } from "../../src/testing/mod.ts";
import { pattern } from "../support/data.ts";
import { exercise } from "../support/exercise.ts";
import { fixture } from "../support/tls_proxy.ts";
import { until } from "../support/waiting.ts";
import { websockify } from "../support/websockify.ts";

/** A server, and a record of the WebSockets that are made. Deno's sanitizers need those to finish closing. */
async function watchedServer() {
  const server = serve([loopbackDevice(), sourceSinkDevice()]);
  await server.ready;
  const sockets: WebSocket[] = [];
  const Original = WebSocket;
  globalThis.WebSocket = new Proxy(Original, {
    construct: (_, [url]) => sockets[sockets.push(new Original(url)) - 1],
  });
  return {
    address: server.address,
    unplug: (busId: string) => server.unplug(busId),
    sockets,
    async [Symbol.asyncDispose]() {
      globalThis.WebSocket = Original;
      await server.close();
      if (!("Deno" in globalThis)) return;
      await until(() => sockets.every(({ readyState }) => readyState === WebSocket.CLOSED), "the WebSockets to close");
    },
  };
}

Deno.test("ws:// carries a list, an import, large transfers and cancels", async () => {
  await using server = await watchedServer();
  await using proxy = await websockify(server.address);
  await exercise(proxy.url);
});

Deno.test("an unplug, and a proxy that dies, each close the device", async () => {
  await using server = await watchedServer();
  await using proxy = await websockify(server.address);
  await using unplugged = await attach(proxy.url, "1-1");
  await using other = await attach(proxy.url, "1-2");
  await server.unplug("1-1");
  assert.equal((await unplugged.closed)?.code, "closed");
  proxy.kill();
  assert.equal((await other.closed)?.code, "closed");
});

Deno.test("writes wait for a proxy that does not read, and then all arrive", async () => {
  await using server = await watchedServer();
  await using proxy = await websockify(server.address);
  await using device = await attach(proxy.url, "1-2", { cancelTimeout: Infinity });
  const socket = server.sockets.at(-1)!;
  const data = pattern(1 << 20);
  proxy.freeze();
  // Far more than the kernel's buffers hold.
  const urbs = Array.from({ length: 64 }, () => device.submit({ endpoint: 0x02, data }));
  let [looks, most] = [0, 0];
  await until(() => {
    most = Math.max(most, socket.bufferedAmount);
    return socket.bufferedAmount > 256 << 10 && ++looks === 20;
  }, "the WebSocket to stay full");
  assert(most < 512 << 10, `${most} bytes were buffered`);
  // What has not been handed to the WebSocket is cancelled with no help from the server.
  for (const urb of urbs.splice(24)) assert.equal((await urb.kill()).status, "killed");
  proxy.thaw();
  for (const urb of urbs) assert.equal((await urb.done).actualLength, data.length);
});

Deno.test("a token admits a client, and no message quotes one", async () => {
  await using server = await watchedServer();
  const folder = mkdtempSync(`${tmpdir()}/usbip-test-`);
  using _folder = { [Symbol.dispose]: () => rmSync(folder, { recursive: true }) };
  writeFileSync(`${folder}/tokens`, `right-secret: ${server.address}\n`);
  await using proxy = await websockify("--token-plugin", "TokenFile", "--token-source", `${folder}/tokens`);
  assert.equal((await listDevices(`${proxy.url}/?token=right-secret`)).length, 2);
  for (const query of ["", "/?token=wrong-secret"]) {
    await assert.rejects(listDevices(proxy.url + query), { code: "unreachable", message: /^(?!.*secret).*token/ });
  }
});

Deno.test("a port that is no WebSocket's, and a certificate that is not trusted, are explained", async () => {
  await using server = await watchedServer();
  await using proxy = await websockify("--cert", fixture("server.pem"), "--key", fixture("server.key"), server.address);
  await assert.rejects(listDevices(`ws://${server.address}`), { code: "unreachable", message: /the proxy runs/ });
  await assert.rejects(listDevices(`wss://localhost:${proxy.port}`), { message: /certificate is trusted/ });
});

Deno.test("a WebSocket that never opens is given up at the timeout", async () => {
  await using server = await watchedServer();
  await using proxy = await websockify(server.address);
  proxy.freeze();
  await assert.rejects(listDevices(proxy.url, { timeout: 50 }), { code: "timeout" });
});
