// Deno listens at once. Node and Bun only start to, and tell the outcome later.
import type { AddressInfo } from "node:net";
import { messageOf, UsbipError } from "../support/errors.ts";
import { pause } from "../support/timers.ts";
import { SocketTransport } from "./socket_transport.ts";
import { net, socketFailure, withNoDelay } from "./tcp.ts";
import { closeQuietly, type Transport } from "./transport.ts";

/** Milliseconds after a failed accept. The cause may last, and must not make a tight loop. */
const ACCEPT_RETRY_DELAY = 10;

export interface SocketAddress {
  readonly hostname: string;
  readonly port: number;
}

export interface TcpListener {
  /** Where it listens, once it does. */
  bound?: SocketAddress;
  readonly ready: Promise<void>;
  /** Resolves when no more clients will be accepted, and the port is free. Leaves the accepted ones open. */
  close(): Promise<void>;
}

/** A failure to listen is thrown if the runtime knows of it at once, and otherwise rejects `ready`. */
export function listen(at: SocketAddress, accept: (client: Transport) => void): TcpListener {
  try {
    return typeof Deno === "undefined" ? listenWithNode(at, accept) : listenWithDeno(at, accept);
  } catch (error) {
    throw cannotListen(at, error);
  }
}

function listenWithDeno(at: SocketAddress, accept: (client: Transport) => void): TcpListener {
  const listener = Deno.listen(at);
  const closed = new AbortController();
  const accepting = (async () => {
    while (!closed.signal.aborted) {
      // A client may have reset its connection before it was accepted, or the process may be out of descriptors.
      const client = await listener.accept().catch(() => pause(ACCEPT_RETRY_DELAY, closed.signal).catch(() => {}));
      if (client) accept(withNoDelay(client));
    }
  })();
  return {
    bound: listener.addr,
    ready: Promise.resolve(),
    close() {
      closed.abort();
      closeQuietly(listener);
      return accepting;
    },
  };
}

function listenWithNode(at: SocketAddress, accept: (client: Transport) => void): TcpListener {
  // A client that has sent all it has to say still gets its answer.
  const server = net().createServer({ allowHalfOpen: true }, (socket) => accept(new SocketTransport(socket)));
  const { promise: settled, resolve: settle } = Promise.withResolvers<Error | void>();
  const listener: TcpListener = {
    ready: settled.then((error) => {
      if (error) throw cannotListen(at, error);
    }),
    close: () => settled.then(() => void server.close()),
  };
  server.on("error", settle).listen({ host: at.hostname, port: at.port, exclusive: true }, () => {
    const { address: hostname, port } = server.address() as AddressInfo;
    listener.bound = { hostname, port };
    settle();
  });
  return listener;
}

function cannotListen({ hostname, port }: SocketAddress, cause: unknown): UsbipError {
  const inUse = socketFailure(cause) === "in use";
  const reason = inUse ? "the port is in use. Choose another." : messageOf(cause);
  return new UsbipError(inUse ? "busy" : "invalid", `Cannot listen on ${hostname}:${port}: ${reason}`, { cause });
}
