// Under Deno we use its own sockets, which read straight into our buffer and load no module. Elsewhere we use node:net.
import { builtin } from "../support/builtin.ts";
import { invalid } from "../support/checks.ts";
import { onAbort } from "../support/on_abort.ts";
import { afterMicrotasks } from "../support/timers.ts";
import { opened, SocketTransport } from "./socket_transport.ts";
import type { Transport } from "./transport.ts";

/** As much as a connection reads at once. */
const READ_SIZE = 112 << 10;

/** Every socket reads into this, and copies out at once. Left to itself, Node allocates for each read. */
let readBuffer: Uint8Array | undefined;

export async function openTcp(hostname: string, port: number, signal: AbortSignal): Promise<Transport> {
  if (typeof Deno !== "undefined") return withNoDelay(await connectWithDeno(hostname, port, signal));
  const buffer = readBuffer ??= new Uint8Array(READ_SIZE);
  const callback = (size: number): boolean => {
    transport.receive(buffer.subarray(0, size), true);
    return true;
  };
  // Bun allocates for each read in any case, so a shared buffer would only cost it one more copy.
  const onread = "Bun" in globalThis ? undefined : { buffer, callback };
  const socket = net().connect({ host: hostname, port, onread });
  const transport = new SocketTransport(socket);
  await opened(socket, "connect", signal);
  return transport;
}

/** Before 2.9, Deno tries only the first address of a name. That is `::1` for `localhost` on many systems. */
async function connectWithDeno(hostname: string, port: number, signal: AbortSignal): Promise<Deno.TcpConn> {
  try {
    return await connectOnce(hostname, port, signal);
  } catch (error) {
    const [major, minor] = Deno.version.deno.split(".").map(Number);
    if (major > 2 || minor >= 9 || signal.aborted || socketFailure(error) === "not permitted") throw error;
    const addresses = await builtin("node:dns")?.promises.lookup(hostname, { all: true }).catch(() => []) ?? [];
    for (const { address } of addresses.length > 1 ? addresses : []) {
      const host = `${address.includes(":") ? `[${address}]` : address}:${port}`;
      // A permission for the name does not cover its addresses, and Deno must not prompt for one.
      if (Deno.permissions.querySync({ name: "net", host }).state !== "granted") continue;
      const connection = await connectOnce(address, port, signal).catch(() => undefined);
      if (connection) return connection;
    }
    throw error;
  }
}

/**
 * If its signal aborts just after the socket has connected, `Deno.connect` rejects and leaves that socket open. So the
 * abort is passed on only after the event loop has handed over what is ready. This may then resolve in spite of it.
 */
async function connectOnce(hostname: string, port: number, signal: AbortSignal): Promise<Deno.TcpConn> {
  signal.throwIfAborted();
  const delayed = new AbortController();
  const stopListening = onAbort(signal, () => afterMicrotasks(() => delayed.abort(signal.reason)));
  try {
    return await Deno.connect({ hostname, port, signal: delayed.signal });
  } finally {
    stopListening();
  }
}

/** Throws `"invalid"` in a browser. */
export function net(): typeof import("node:net") {
  const module = builtin("node:net");
  if (module) return module;
  throw invalid("there is no TCP here, as in a browser. Give the ws:// or wss:// address of a WebSocket proxy.");
}

export function withNoDelay(connection: Deno.TcpConn): Transport {
  try {
    connection.setNoDelay(true);
  } catch {
    // The peer has reset the connection already, which the first read will report.
  }
  return connection;
}

/** The usual failures of a socket. Deno's errors have names where Node's have codes. */
export function socketFailure(error: unknown): "refused" | "in use" | "not permitted" | undefined {
  const { name, code } = (error ?? {}) as { name?: string; code?: string };
  if (name === "ConnectionRefused" || code === "ECONNREFUSED") return "refused";
  if (name === "AddrInUse" || code === "EADDRINUSE") return "in use";
  // The name look-up of Deno's node:tls fails with EPERM where it is not permitted.
  if (typeof Deno !== "undefined" && (name === "NotCapable" || code === "EPERM")) return "not permitted";
}
