// The certificates in fixtures/ are for these tests alone. The server's is for "localhost".
import { readFileSync } from "node:fs";
import { type AddressInfo, connect } from "node:net";
import { createServer } from "node:tls";
import { ROOT } from "./processes.ts";

export const fixture = (name: string) => `${ROOT}tests/fixtures/${name}`;
export const pem = (name: string) => readFileSync(fixture(name), "utf8");

/** TLS in front of a loopback port, as stunnel would be. */
export async function tlsProxy(target: number, { requestCert = false } = {}) {
  const closing: Promise<unknown>[] = [];
  const options = { key: pem("server.key"), cert: pem("server.pem"), ca: pem("ca.pem"), requestCert };
  const server = createServer(options, (client) => {
    const upstream = connect(target, "127.0.0.1");
    for (const [from, to] of [[client, upstream], [upstream, client]]) {
      from.setNoDelay(true).on("error", () => to.destroy()).pipe(to);
      // A socket closes only once it has been read to its end.
      from.on("close", () => to.end().resume());
      closing.push(new Promise((resolve) => from.on("close", resolve)));
    }
  });
  await new Promise<void>((resolve) => server.listen(0, "127.0.0.1", resolve));
  return {
    port: (server.address() as AddressInfo).port,
    async [Symbol.asyncDispose]() {
      await Promise.all([new Promise((resolve) => server.close(resolve)), ...closing]);
    },
  };
}
