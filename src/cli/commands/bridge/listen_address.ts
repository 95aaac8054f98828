import { invalid, quoted } from "../../../support/checks.ts";
import type { SocketAddress } from "../../../transport/listen.ts";
import { parseNumber, tidied } from "../../values/values.ts";

export const DEFAULT_ADDRESS: SocketAddress = { hostname: "127.0.0.1", port: 2217 };

const ADDRESS = /^(?:(?:rfc2217|socket|tcp):\/\/)?(?:\[(?<ipv6>[\da-f:.]+)\]|(?<host>[\w.-]*))(?::(?<port>\w+))?\/?$/i;

/** `PORT`, `HOST:PORT` or `HOST`. Only a host that is named leaves loopback. */
export function parseListenAddress(name: string, text: string): SocketAddress {
  const { ipv6, host, port } = ADDRESS.exec(tidied(text).replace(/^\d+$/, ":$&"))?.groups ?? {};
  if (!ipv6 && !host && !port) {
    throw invalid(`${name} is PORT or HOST:PORT, such as 2217, 0.0.0.0:2217 or [::1]:2217, not ${quoted(text)}.`);
  }
  return {
    hostname: ipv6 ?? (host || DEFAULT_ADDRESS.hostname),
    port: port === undefined ? DEFAULT_ADDRESS.port : parseNumber(`The port of ${name}`, port, 0, 0xffff),
  };
}

/** `address` is numeric. */
export function exposureWarning(address: string): string | undefined {
  if (/^(?:(?:::ffff:)?127\.|::1$)/.test(address)) return undefined;
  return `Warning: the bridge has no authentication or encryption. Whoever can reach ${address} can use the port.`;
}
