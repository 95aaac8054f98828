import { checkInteger, invalid, quoted } from "../support/checks.ts";
import type { StreamTransport, Transport } from "./transport.ts";

/**
 * Where a USB/IP server is: `"host"`, `"host:port"`, `"[::1]:3240"`, `"usbip://host:port"`, an address with options,
 * or a function that opens a transport of your own. The default port is 3240.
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
  /** The client certificate's private key. */
  readonly key?: string;
}

/** Opens a fresh transport. It is called once for each listing and each import; `signal` aborts when one is given up. */
export type TransportOpener = (
  options: { signal: AbortSignal },
) => Transport | StreamTransport | Promise<Transport | StreamTransport>;

export const DEFAULT_PORT = 3240;

const ADDRESS =
  /^(?:usbip:\/\/)?(?:\[(?<ipv6>[\da-f:.]+(?:%[\w.-]+)?)\]|(?<name>[\p{L}\p{N}_.-]+))(?::(?<port>\d+))?\/?$/iu;
const BARE_IPV6 = /^[\da-f]*:[\da-f]*:[\da-f:.]*(?:%[\w.-]+)?$/i;

/** The address that `server` spells, checked and with its port filled in. */
export function parseAddress(server: string | ServerAddress): ServerAddress & { port: number } {
  const address = typeof server === "string" ? parseText(server.trim()) : server;
  if (typeof address?.hostname !== "string" || address.hostname === "") {
    throw invalid(`${quoted(server)} is not a server. Give "host", "host:port" or "[::1]:3240".`);
  }
  if (address.tls && address.tls !== true && (address.tls.cert === undefined) !== (address.tls.key === undefined)) {
    throw invalid("A client certificate needs both tls.cert and tls.key.");
  }
  const port = checkInteger("The port", address.port ?? DEFAULT_PORT, 1, 0xffff);
  return { hostname: address.hostname.replace(/^\[(.*)\]$/, "$1"), port, tls: address.tls };
}

/** The server as messages name it. */
export function serverName(server: Server): string {
  if (typeof server === "function") return "the given transport";
  const { hostname, port } = parseAddress(server);
  return `${hostname.includes(":") ? `[${hostname}]` : hostname}:${port}`;
}

function parseText(text: string): ServerAddress | undefined {
  if (BARE_IPV6.test(text)) return { hostname: text };
  const parts = ADDRESS.exec(text)?.groups;
  return parts && { hostname: parts.ipv6 ?? parts.name, port: parts.port ? Number(parts.port) : undefined };
}
