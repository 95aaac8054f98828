// Through node:tls, because Deno.connectTls cannot turn Nagle's algorithm off and Deno.startTls takes no client
// certificate.
import { isIP } from "node:net";
import { connect, type TLSSocket } from "node:tls";
import { messageOf, UsbipError } from "../support/errors.ts";
import { Queue } from "../support/queue.ts";
import { abortable } from "../support/timers.ts";
import { checkPem } from "./pem.ts";
import type { TlsOptions } from "./server.ts";
import { readFromChunks, type Transport } from "./transport.ts";

export async function openTls(
  { hostname: host, port }: { hostname: string; port: number },
  options: TlsOptions,
  signal: AbortSignal,
): Promise<Transport> {
  const servername = isIP(host) ? undefined : host;
  const socket = connect({ host, port, servername, ...checkPem(options), rejectUnauthorized: true }).setNoDelay(true);
  const transport = fromSocket(socket);
  let connected = false;
  socket.once("connect", () => connected = true);
  try {
    await abortable(
      new Promise((resolve, reject) => socket.once("secureConnect", resolve).once("error", reject)),
      signal,
    );
    return transport;
  } catch (cause) {
    socket.destroy();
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

/** Keeps its own queue, because a socket that fails discards the data that it holds. */
function fromSocket(socket: TLSSocket): Transport {
  const chunks = new Queue<Uint8Array>();
  let failure: Error | undefined;
  let ended = false;
  let wake = (): void => {};
  const end = (): void => {
    ended = true;
    wake();
  };
  socket.on("data", (chunk: Uint8Array) => {
    chunks.push(chunk);
    wake();
  });
  socket.on("error", (error: Error) => failure ??= error).on("end", end).on("close", end);
  return {
    read: readFromChunks(async () => {
      while (chunks.size === 0 && !ended) await new Promise<void>((resolve) => wake = resolve);
      if (chunks.size === 0 && failure) throw failure;
      return chunks.shift();
    }),
    write: (data) =>
      new Promise((resolve, reject) => socket.write(data, (error) => error ? reject(error) : resolve(data.length))),
    close: () => void socket.destroy(),
  };
}
