// node:tls passes over damaged certificates, fails the handshake for another reason, or throws where nobody can catch.
import { createPrivateKey, X509Certificate } from "node:crypto";
import { messageOf, UsbipError } from "../support/errors.ts";
import type { TlsOptions } from "./server.ts";

/** The options as node:tls takes them. Throws `"invalid"`, naming the one that cannot be used. */
export function checkPem({ caCerts, cert, key }: TlsOptions): { ca?: string[]; cert?: string; key?: string } {
  const ca = caCerts && named("The certificate authority", () => caCerts.flatMap(certificatesIn));
  if (cert === undefined || key === undefined) return { ca };
  const chain = named("The client certificate", () => certificatesIn(cert));
  named("The client key", () => {
    const isItsKey = new X509Certificate(chain[0]).checkPrivateKey(createPrivateKey(tidied(key)));
    if (!isItsKey) throw new Error("it belongs to another certificate");
  });
  return { ca, cert: chain.join("\n"), key: tidied(key) };
}

function certificatesIn(text: string): string[] {
  const blocks = tidied(text).match(/-----BEGIN CERTIFICATE-----[^-]*(?:-----END CERTIFICATE-----)?/g);
  if (!blocks) throw new Error("it holds no certificate");
  for (const block of blocks) new X509Certificate(block);
  return blocks;
}

/** Whatever line ends, indentation and byte-order mark an editor has given it. */
function tidied(text: string): string {
  return text.trim().replace(/\s*[\r\n]\s*/g, "\n");
}

function named<T>(what: string, read: () => T): T {
  try {
    return read();
  } catch (cause) {
    throw new UsbipError("invalid", `${what} cannot be used (${messageOf(cause)}). Give whole PEM text.`, { cause });
  }
}
