import { type AddressInfo, connect, createServer, type Socket } from "node:net";

/** A loopback port that passes bytes to and from `target`, `delay` milliseconds late one way and `back` the other. */
export async function delayProxy(
  target: number,
  delay: number,
  back = delay,
): Promise<{ address: string } & Disposable> {
  const timers = new Set<ReturnType<typeof setTimeout>>();
  const sockets = new Set<Socket>();
  const server = createServer((client) => {
    const upstream = connect(target, "127.0.0.1");
    for (const [from, to, time] of [[client, upstream, delay], [upstream, client, back]] as const) {
      const later = (pass: () => void): void => {
        if (time === 0 || !server.listening) return pass();
        const timer = setTimeout(() => (timers.delete(timer), pass()), time);
        timers.add(timer);
      };
      sockets.add(from);
      from.setNoDelay(true)
        .on("data", (chunk) => later(() => to.write(chunk)))
        .on("close", () => later(() => to.destroy()))
        .on("error", () => {});
    }
  });
  await new Promise<void>((resolve) => server.listen(0, "127.0.0.1", resolve));
  return {
    address: `127.0.0.1:${(server.address() as AddressInfo).port}`,
    [Symbol.dispose]() {
      server.close();
      timers.forEach(clearTimeout);
      for (const socket of sockets) socket.destroy();
    },
  };
}
