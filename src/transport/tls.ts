// TLS goes through node:tls under Deno too. Deno.connectTls cannot turn Nagle's algorithm off, and Deno.startTls takes
// no client certificate.
import { builtin } from "../support/builtin.ts";
import { messageOf, UsbipError } from "../support/errors.ts";
import { checkPem } from "./pem.ts";
import type { TlsOptions } from "./server.ts";
import { opened, SocketTransport } from "./socket_transport.ts";
import { net } from "./tcp.ts";
import type { Transport } from "./transport.ts";

export async function openTls(host: string, port: number, tls: TlsOptions, signal: AbortSignal): Promise<Transport> {
  const servername = net().isIP(host) ? undefined : host;
  const socket = builtin("node:tls")!.connect({ host, port, servername, ...checkPem(tls), rejectUnauthorized: true });
  const transport = new SocketTransport(socket);
  let connected = false;
  socket.once("connect", () => connected = true);
  try {
    await opened(socket, "secureConnect", signal);
    return transport;
  } catch (cause) {
    throw connected && !signal.aborted ? handshakeError(cause) : cause;
  }
}

function handshakeError(cause: unknown): UsbipError {
  const hungUp = (cause as { code?: string }).code === "ECONNRESET";
  const advice = hungUp ? "Check that the port speaks TLS." : "Check the host name and the certificate authority.";
  return new UsbipError(hungUp ? "closed" : "protocol", `the TLS handshake failed (${messageOf(cause)}). ${advice}`, {
    cause,
  });
}
