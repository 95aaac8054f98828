import { checkInteger, invalid, quoted } from "../support/checks.ts";
import type { StreamTransport, Transport } from "./transport.ts";

/**
 * Where a USB/IP server is: `"host"`, `"host:port"`, `"[::1]:3240"`, `"usbip://host:port"`, `"tcp://host:port"`,
 * `"tls://host:port"`, an address with options, or a function that opens a transport of your own. The default port is
 * 3240. `"ws://host:port/path"` and `"wss://…"` name a WebSocket-to-TCP proxy, the only way for a browser.
 */
export type Server = string | ServerAddress | TransportOpener;

/** A server's TCP address. */
export interface ServerAddress {
  /** A name or an IP address. */
  readonly hostname: string;
  /** 3240 by default. */
  readonly port?: number;
  /** Speak TLS, to a proxy in front of the server. Its certificate is always verified. */
  readonly tls?: boolean | TlsOptions;
}

/** Certificates for TLS, all as PEM text. */
export interface TlsOptions {
  /** Authorities to trust in place of the usual public ones. */
  readonly caCerts?: readonly string[];
  /** A client certificate chain. Needs `key`. */
  readonly cert?: string;
  /** The client certificate's private key, with no passphrase. Text that holds both can be given as both. */
  readonly key?: string;
}

/**
 * Opens a fresh transport. It is called once for each listing and each import; `signal` aborts when one is given up.
 */
export type TransportOpener = (
  options: { signal: AbortSignal },
) => Transport | StreamTransport | Promise<Transport | StreamTransport>;

export const DEFAULT_PORT = 3240;

/** A checked address. It can be given wherever a server can. */
export interface ParsedAddress extends ServerAddress {
  readonly port: number;
  /** Only for a WebSocket proxy: the path and the query of its URL. */
  readonly webSocketPath?: string;
}

/** A scheme as in a URL (`tcp://`), or as socat and QEMU write it (`tcp:host:3240`). In `tcp:3240`, tcp is a host. */
const SCHEME = /^(?:([a-z][a-z\d+.-]*):)?\/\/|^(tcp[46]?):(?=.*:\d+$)/i;
const PLAIN_SCHEMES = ["usbip", "usbip+tcp", "tcp", "tcp4", "tcp6", "socket"];
const TLS_SCHEMES = ["tls", "ssl"];
const HOST_AND_PORT = /^(?:\[(?<ipv6>[\da-f:.]+(?:%[\w.-]+)?)\]|(?<name>[\p{L}\p{N}_.-]+))(?::(?<port>\d+))?\/?$/iu;
const BARE_IPV6 = /^[\da-f]*:[\da-f]*:[\da-f:.]*(?:%[\w.-]+)?$/i;

/** The address that `server` spells, checked and with its port filled in. */
export function parseAddress(server: string | ServerAddress): ParsedAddress {
  const address: Partial<ParsedAddress> | undefined = typeof server === "string" ? parseText(server.trim()) : server;
  if (typeof address?.hostname !== "string" || address.hostname === "") {
    throw invalid(`${quoted(server)} is not a server. Give "host", "host:port" or "[::1]:3240".`);
  }
  const { hostname, port, tls, webSocketPath } = address;
  if (tls && tls !== true) checkCertificates(tls, webSocketPath !== undefined);
  return {
    hostname: hostname.replace(/^\[(.*)\]$/, "$1"),
    port: checkInteger("The port", port ?? DEFAULT_PORT, 1, 0xffff),
    tls,
    webSocketPath,
  };
}

/** The server as messages name it. A WebSocket's path is left out, since it may hold a token. */
export function serverName(server: Server): string {
  if (typeof server === "function") return "the given transport";
  const address = parseAddress(server);
  const scheme = address.webSocketPath === undefined ? "" : address.tls ? "wss://" : "ws://";
  return scheme + hostAndPort(address);
}

export function hostAndPort({ hostname, port }: ParsedAddress): string {
  return `${hostname.includes(":") ? `[${hostname}]` : hostname}:${port}`;
}

function checkCertificates({ caCerts, cert, key }: TlsOptions, isWebSocket: boolean): void {
  if ((cert === undefined) !== (key === undefined)) {
    throw invalid("A client certificate needs both tls.cert and tls.key.");
  }
  if (isWebSocket && (caCerts || cert)) {
    throw invalid(
      "A WebSocket takes no certificates. To trust an authority, name its file in NODE_EXTRA_CA_CERTS or DENO_CERT.",
    );
  }
}

function parseText(text: string): Partial<ParsedAddress> | undefined {
  const [prefix = "", inUrl, bare] = SCHEME.exec(text) ?? [];
  const scheme = (inUrl ?? bare ?? "tcp").toLowerCase();
  if (scheme === "ws" || scheme === "wss") return parseWebSocketUrl(text, scheme === "wss");
  const tls = TLS_SCHEMES.includes(scheme) || undefined;
  if (!tls && !PLAIN_SCHEMES.includes(scheme)) {
    throw invalid(`${prefix} does not lead to a USB/IP server. Give "host:port", or ws:// or wss:// for a proxy.`);
  }
  const rest = text.slice(prefix.length);
  if (BARE_IPV6.test(rest)) return { hostname: rest, tls };
  const parts = HOST_AND_PORT.exec(rest)?.groups;
  return parts && { hostname: parts.ipv6 ?? parts.name, port: parts.port ? Number(parts.port) : undefined, tls };
}

function parseWebSocketUrl(text: string, tls: boolean): ParsedAddress {
  if (!URL.canParse(text)) {
    throw invalid(`${quoted(text.replace(/\?.*/s, ""))} is not a WebSocket's URL. Give "ws://host:port/path".`);
  }
  const { hostname, port, pathname, search, username, password } = new URL(text);
  // Some runtimes would send them, and others drop them.
  if (username || password) throw invalid("A WebSocket's URL takes no user or password. Put a token in its query.");
  return { hostname, port: Number(port || (tls ? 443 : 80)), tls: tls || undefined, webSocketPath: pathname + search };
}
