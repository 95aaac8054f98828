import { invalid, quoted } from "../support/checks.ts";
import { messageOf, UsbipError } from "../support/errors.ts";
import { abortable } from "../support/timers.ts";
import { hostAndPort, parseAddress, type Server, serverName, type TransportOpener } from "./server.ts";
import { openTcp, socketFailure } from "./tcp.ts";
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

/** TLS and WebSockets are loaded on demand, for the sake of the start-up time of programs that use neither. */
async function openNetwork(server: Exclude<Server, TransportOpener>, signal: AbortSignal): Promise<Transport> {
  const address = parseAddress(server);
  const { hostname, port, tls, webSocketPath } = address;
  if (webSocketPath !== undefined) {
    const { openWebSocket } = await import("./web_socket.ts");
    return await openWebSocket(serverName(address) + webSocketPath, signal);
  }
  if (!tls) return await openTcp(hostname, port, signal);
  const { openTls } = await import("./tls.ts");
  return await openTls(hostname, port, tls === true ? {} : tls, signal);
}

function explain(cause: unknown, server: Server): UsbipError {
  const failure = socketFailure(cause);
  if (failure === "not permitted" && typeof server !== "function") {
    const flag = `--allow-net=${hostAndPort(parseAddress(server))}`;
    return new UsbipError("invalid", `Deno may not connect there. Run with ${flag}.`, { cause });
  }
  const reason = failure === "refused"
    ? `the connection was refused. Check the port, and that the server runs ("usbipd -D").`
    : `the server cannot be reached (${messageOf(cause)}). Check the address and the network.`;
  return new UsbipError("unreachable", reason, { cause });
}
