import { invalid, quoted } from "../support/checks.ts";
import { messageOf, UsbipError } from "../support/errors.ts";
import { abortable } from "../support/timers.ts";
import { parseAddress, type Server, serverName, type TransportOpener } from "./server.ts";
import { closeQuietly, fromStreams, type Transport } from "./transport.ts";

/** Connects to `server`. An error's message is a reason, for the caller to put in context. */
export async function openTransport(server: Server, signal: AbortSignal): Promise<Transport> {
  signal.throwIfAborted();
  const opening = typeof server === "function" ? openOwn(server, signal) : openNetwork(server, signal);
  try {
    return await abortable(opening, signal);
  } catch (error) {
    // A transport that opens after all must not be left open.
    opening.then(closeQuietly, () => {});
    throw signal.aborted || error instanceof UsbipError ? error : explain(error, server);
  }
}

async function openOwn(open: TransportOpener, signal: AbortSignal): Promise<Transport> {
  const opened = await open({ signal });
  if (typeof opened === "object" && opened !== null) {
    if ("read" in opened && "write" in opened && "close" in opened) return opened;
    if ("readable" in opened && "writable" in opened) return fromStreams(opened);
  }
  throw invalid(`the function gave ${quoted(opened)}, not { read, write, close } or { readable, writable }.`);
}

async function openNetwork(server: Exclude<Server, TransportOpener>, signal: AbortSignal): Promise<Transport> {
  const { hostname, port, tls } = parseAddress(server);
  if (tls) {
    // Loaded on demand: it would double the start-up time of programs that do not use it.
    const { openTls } = await import("./tls.ts");
    return await openTls({ hostname, port }, tls === true ? {} : tls, signal);
  }
  const connection = await Deno.connect({ hostname, port, signal });
  try {
    connection.setNoDelay(true);
  } catch {
    // The peer has reset the connection already, which the first read will report.
  }
  return connection;
}

function explain(cause: unknown, server: Server): UsbipError {
  // The errors of node:tls have codes where Deno's have classes. Its name look-up fails with EPERM where not permitted.
  const code = (cause as { code?: string } | undefined)?.code;
  if ((cause instanceof Deno.errors.NotCapable || code === "EPERM") && typeof server !== "function") {
    return new UsbipError("invalid", `Deno may not connect there. Run with --allow-net=${serverName(server)}.`, {
      cause,
    });
  }
  const reason = cause instanceof Deno.errors.ConnectionRefused || code === "ECONNREFUSED"
    ? `the connection was refused. Check the port, and that the server runs ("usbipd -D").`
    : `the server cannot be reached (${messageOf(cause)}). Check the address and the network.`;
  return new UsbipError("unreachable", reason, { cause });
}
