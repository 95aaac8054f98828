import { type AddressInfo, connect, createServer } from "node:net";

/** A loopback port that passes bytes to and from `target`, each `delay` milliseconds late. */
export async function delayProxy(target: number, delay: number): Promise<{ address: string } & Disposable> {
  const server = createServer((client) => {
    const upstream = connect(target, "127.0.0.1");
    for (const [from, to] of [[client, upstream], [upstream, client]]) {
      from.setNoDelay(true)
        .on("data", (chunk) => setTimeout(() => to.write(chunk), delay))
        .on("close", () => setTimeout(() => to.destroy(), delay))
        .on("error", () => {});
    }
  });
  await new Promise<void>((resolve) => server.listen(0, "127.0.0.1", resolve));
  return { address: `127.0.0.1:${(server.address() as AddressInfo).port}`, [Symbol.dispose]: () => server.close() };
}
