// Checks PEM text before node:tls gets it. Given a damaged certificate, node:tls may skip it, blame the handshake, or
// throw where nobody can catch.
import { builtin } from "../support/builtin.ts";
import { invalid } from "../support/checks.ts";
import { messageOf, UsbipError } from "../support/errors.ts";
import type { TlsOptions } from "./server.ts";

/** The options as node:tls takes them. Throws `"invalid"`, naming the one that cannot be used. */
export function checkPem({ caCerts, cert, key }: TlsOptions): { ca?: string[]; cert?: string; key?: string } {
  const ca = caCerts && named("The certificate authority", () => caCerts.flatMap(certificatesIn));
  if (cert === undefined || key === undefined) return { ca };
  const certificates = named("The client certificate", () => certificatesIn(cert));
  const privateKey = named("The client key", () => keyIn(key));
  // A file that was put together by hand has its chain in any order, but TLS wants the client's own first.
  const own = named("The client key", () => {
    const parsed = crypto().createPrivateKey(privateKey);
    const found = certificates.find((block) => new (crypto().X509Certificate)(block).checkPrivateKey(parsed));
    if (!found) throw new Error("it belongs to another certificate");
    return found;
  });
  return { ca, cert: [...new Set([own, ...certificates])].join("\n"), key: privateKey };
}

function certificatesIn(text: string): string[] {
  const blocks = tidied(text).match(/-----BEGIN CERTIFICATE-----[^-]*(?:-----END CERTIFICATE-----)?/g);
  if (!blocks) throw new Error("it holds no certificate");
  for (const block of blocks) new (crypto().X509Certificate)(block);
  return blocks;
}

/** The key alone, without the certificates, curve parameters or comments around it. */
function keyIn(text: string): string {
  const block = /-----BEGIN ([A-Z\d ]*PRIVATE KEY)-----.*?(?:-----END \1-----|$)/s.exec(tidied(text))?.[0];
  if (!block) throw new Error("it holds no private key");
  if (/BEGIN ENCRYPTED |^Proc-Type:.*ENCRYPTED/m.test(block)) {
    throw invalid('The client key has a passphrase. Make a copy without: "openssl pkey -in KEY -out plain.key".');
  }
  return block;
}

function crypto(): typeof import("node:crypto") {
  return builtin("node:crypto")!;
}

/** Takes out the line ends, indentation and byte-order mark that an editor may have added. */
function tidied(text: string): string {
  return text.trim().replace(/\s*[\r\n]\s*/g, "\n");
}

function named<T>(what: string, read: () => T): T {
  try {
    return read();
  } catch (cause) {
    if (cause instanceof UsbipError) throw cause;
    if (/^Not implemented/.test(messageOf(cause))) throw invalid(`${what} needs a newer version of this runtime.`);
    throw new UsbipError("invalid", `${what} cannot be used (${messageOf(cause)}). Give whole PEM text.`, { cause });
  }
}
