import assert from "node:assert/strict";
import { parseAddress, serverName } from "../../src/transport/server.ts";

Deno.test("an address is taken as other tools spell it", () => {
  for (const scheme of ["", "//", "usbip://", "tcp://", "TCP://", "tcp4://", "socket://", "tcp:", "TCP4:"]) {
    assert.equal(serverName(` ${scheme}pi.local:3241 `), "pi.local:3241", scheme);
    assert.equal(serverName(`${scheme}[::1]:3241`), "[::1]:3241", scheme);
    assert.equal(parseAddress(`${scheme}pi.local:3241`).tls, undefined);
  }
  const names = ["tcp://pi.local/", "tcp://fe80::1%eth0", "tcp:3241", "ws:3241", "tcp"].map(serverName);
  assert.deepEqual(names, ["pi.local:3240", "[fe80::1%eth0]:3240", "tcp:3241", "ws:3241", "tcp:3240"]);
  for (const text of ["tls://pi.local", "ssl://[::1]:3243"]) assert.equal(parseAddress(text).tls, true);
});

Deno.test("a WebSocket's address has the web's ports, and its name no token", () => {
  const names = ["ws://pi.local", "WSS://pi.local/", "ws://[::1]:6080/usb?token=secret#top"].map(serverName);
  assert.deepEqual(names, ["ws://pi.local:80", "wss://pi.local:443", "ws://[::1]:6080"]);
  assert.equal(parseAddress(parseAddress("ws://pi.local/usb?token=secret#top")).webSocketPath, "/usb?token=secret");
});

Deno.test("an address that would mislead is refused, with no secret quoted", () => {
  for (
    const [server, message] of [
      ["http://pi.local:3240", /^http:\/\/ does not lead to a USB\/IP server/],
      ["udp://pi.local", /^udp:\/\/ does not/],
      ["tcp://", /is not a server/],
      ["tcp://pi.local:3240/1-1", /is not a server/],
      ["tcp://pi.local:65536", /port must be/],
      ["ws://pi.local:0", /port must be/],
      ["ws://pi.local:port/?token=secret", /^"ws:\/\/pi.local:port\/" is not a WebSocket's URL/],
      ["ws://me:secret@pi.local", /^A WebSocket's URL takes no user or password\. Put a token in its query\.$/],
      [{ ...parseAddress("wss://pi.local"), tls: { caCerts: ["…"] } }, /NODE_EXTRA_CA_CERTS/],
    ] as const
  ) assert.throws(() => parseAddress(server), { code: "invalid", message });
});
