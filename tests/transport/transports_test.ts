// These run under every runtime. What only Deno has is in deno_test.ts.
import assert from "node:assert/strict";
import { createPrivateKey } from "node:crypto";
import { listDevices, type TlsOptions } from "../../mod.ts";
import { loopbackDevice, serve } from "../../src/testing/mod.ts";
import { exercise } from "../support/exercise.ts";
import { attached, Peer } from "../support/scripted_server.ts";
import { pem, tlsProxy } from "../support/tls_proxy.ts";
import { freePorts } from "../support/waiting.ts";

const caCerts = [pem("ca.pem")];

Deno.test("TLS works with an authority of one's own", async () => {
  await using server = serve([loopbackDevice()]);
  await server.ready;
  await using proxy = await tlsProxy(server.port);
  await exercise({ hostname: "localhost", port: proxy.port, tls: { caCerts } });
});

Deno.test("a refused connection gets the same advice with TLS as without", async () => {
  const [port] = freePorts(1);
  for (const scheme of ["tcp", "tls"]) {
    await assert.rejects(listDevices(`${scheme}://localhost:${port}`), /was refused\. Check the port/);
  }
});

Deno.test("TLS presents a client certificate, without which such a server gives nothing", async () => {
  await using server = serve([loopbackDevice()]);
  await server.ready;
  await using proxy = await tlsProxy(server.port, { requestCert: true });
  const address = { hostname: "localhost", port: proxy.port };
  await exercise({ ...address, tls: { caCerts, cert: pem("client.pem"), key: pem("client.key") } });
  await assert.rejects(listDevices({ ...address, tls: { caCerts } }), { name: "UsbipError" });
});

Deno.test("TLS verifies the authority and the host name", async () => {
  await using server = serve([loopbackDevice()]);
  await server.ready;
  await using proxy = await tlsProxy(server.port);
  for (const [hostname, tls] of [["localhost", true], ["127.0.0.1", { caCerts }]] as const) {
    await assert.rejects(listDevices({ hostname, port: proxy.port, tls }), {
      code: "protocol",
      message: /TLS handshake/,
    });
  }
});

Deno.test("TLS to a plain port, and half a client certificate, are explained", async () => {
  await using server = serve([]);
  await server.ready;
  const address = { hostname: "localhost", port: server.port };
  await assert.rejects(listDevices({ ...address, tls: true }), /TLS handshake failed/);
  await assert.rejects(listDevices({ ...address, tls: { cert: pem("client.pem") } }), /both tls.cert and tls.key/);
});

Deno.test("PEM is taken with any line ends, and a damaged or mismatched one is refused by name", async () => {
  await using server = serve([loopbackDevice()]);
  await server.ready;
  await using proxy = await tlsProxy(server.port, { requestCert: true });
  const list = (tls: TlsOptions) => listDevices({ hostname: "localhost", port: proxy.port, tls });
  for (const lineEnd of ["\r", "\r\n", " \n  "]) {
    const saved = (name: string) => `\ufeff${pem(name).replaceAll("\n", lineEnd)}`;
    const tls = {
      caCerts: [saved("client.pem") + saved("ca.pem")],
      cert: saved("client.pem"),
      key: saved("client.key"),
    };
    assert.equal((await list(tls)).length, 1);
  }
  const [cert, key] = [pem("client.pem"), pem("client.key")];
  const encrypted = (type: "pkcs8" | "sec1") =>
    createPrivateKey(key).export({ type, format: "pem", cipher: "aes-128-cbc", passphrase: "secret" });
  for (
    const [tls, message] of [
      [{ caCerts: [caCerts[0].slice(0, 200)] }, /authority cannot be used/],
      [{ caCerts: [caCerts[0].replace("MII", "M!I")] }, /authority cannot be used/],
      [{ caCerts: ["ca.pem"] }, /authority.*no certificate/],
      [{ caCerts, cert: key, key: cert }, /client certificate.*no certificate/],
      [{ caCerts, cert, key: cert }, /client key.*no private key/],
      [{ caCerts, cert, key: key.slice(0, 100) }, /client key cannot be used/],
      [{ caCerts, cert, key: encrypted("pkcs8") }, /key has a passphrase/],
      [{ caCerts, cert, key: cert + encrypted("sec1") }, /key has a passphrase/],
      [{ caCerts, cert, key: pem("server.key") }, /client key.*another certificate/],
    ] as const
  ) await assert.rejects(list(tls), { code: "invalid", message });
});

Deno.test("one PEM text serves as certificate and key, in any order and among other things", async () => {
  await using server = serve([loopbackDevice()]);
  await server.ready;
  await using proxy = await tlsProxy(server.port, { requestCert: true });
  const [ca, cert, key] = [pem("ca.pem"), pem("client.pem"), pem("client.key")];
  const traditional = createPrivateKey(key).export({ type: "sec1", format: "pem" });
  const curve = "-----BEGIN EC PARAMETERS-----\nBggqhkjOPQMBBw==\n-----END EC PARAMETERS-----\n";
  const notes = "Bag Attributes\n    friendlyName: ENCRYPTED lab-client\n";
  for (const parts of [[cert, key], [key, cert], [ca, key, cert], [curve, traditional, notes, cert, ca]]) {
    const both = parts.join("");
    const tls = { caCerts: [both + ca], cert: both, key: both };
    assert.equal((await listDevices({ hostname: "localhost", port: proxy.port, tls })).length, 1);
  }
});

Deno.test("a transport that fails to open, is none, or takes no bytes is an error", async () => {
  await assert.rejects(listDevices(() => Promise.reject(new Error("no tunnel"))), {
    code: "unreachable",
    message: /no tunnel/,
  });
  await assert.rejects(listDevices(() => ({}) as never), { code: "invalid", message: /not \{ read, write, close \}/ });
  const stuck = { read: () => new Promise<never>(() => {}), write: () => Promise.resolve(0), close() {} };
  await assert.rejects(listDevices(() => stuck), /write\(\) gave 0/);
});

Deno.test("a read that gives no count ends the handshake or the connection, and is not repeated", async () => {
  for (const count of [0, undefined, 1 << 20]) {
    const read = () => Promise.resolve(count as number);
    await assert.rejects(listDevices(() => ({ ...new Peer().transport, read })), /read\(\) gave/);
    await using t = await attached();
    const reading = t.device.read(0x81, 512);
    t.peer.transport.read = read;
    t.peer.complete(await t.peer.next());
    await reading;
    assert.match((await t.device.closed)!.message, /read\(\) gave/);
  }
});

Deno.test("a transport that opens after its call has timed out is closed", async () => {
  const [opening, closed] = [Promise.withResolvers<never>(), Promise.withResolvers<void>()];
  await assert.rejects(listDevices(() => opening.promise, { timeout: 1 }), { code: "timeout" });
  opening.resolve({ read() {}, write() {}, close: closed.resolve } as never);
  await closed.promise;
});
