import { type AddressInfo, connect, createServer } from "node:net";

/** A way to the server at `port`, which is cut each time that so many more bytes have passed, either way. */
export async function droppingLink(port: number, spans: number[], onDrop: () => unknown = () => {}) {
  const link = { drops: 0, bytes: 0 };
  let left = spans[0];
  const server = createServer({ noDelay: true }, (client) => {
    const upstream = connect({ port, host: "127.0.0.1", noDelay: true });
    for (const [from, to] of [[client, upstream], [upstream, client]]) {
      from.on("error", () => {}).on("close", () => to.destroy()).on("data", (chunk) => {
        link.bytes += chunk.length;
        if (!((left -= chunk.length) < 0)) return void to.write(chunk);
        left = spans[++link.drops];
        client.destroy();
        upstream.destroy();
        onDrop();
      });
    }
  });
  await new Promise<void>((resolve) => server.listen(0, "127.0.0.1", resolve));
  return Object.assign(link, {
    address: `127.0.0.1:${(server.address() as AddressInfo).port}`,
    [Symbol.asyncDispose]: () => new Promise<void>((resolve) => server.close(() => resolve())),
  });
}
