// Any web page can make a browser connect to a port of its own machine. What it sends must not reach the board.

const ascii = (text: string): number[] => [...new TextEncoder().encode(text)];
const anyBytes = (count: number): undefined[] => new Array(count).fill(undefined);
const STUN_COOKIE = [0x21, 0x12, 0xa4, 0x42];

/** How each protocol that a page can start begins. `undefined` stands for any byte. */
const OPENINGS: readonly (readonly [protocol: string, bytes: readonly (number | undefined)[]])[] = [
  // Every other method is preceded by an OPTIONS request. A WebSocket starts with a GET.
  ...["GET", "HEAD", "POST", "OPTIONS"].map((method) => ["HTTP", ascii(`${method} /`)] as const),
  // A handshake record that holds a ClientHello.
  ["TLS", [0x16, 0x03, ...anyBytes(3), 0x01]],
  // WebRTC, to a TURN server and to a peer. The second has a length in front.
  ["STUN", [0x00, 0x03, ...anyBytes(2), ...STUN_COOKIE]],
  ["STUN", [0x00, undefined, 0x00, 0x01, ...anyBytes(2), ...STUN_COOKIE]],
];

/**
 * Looks at a client's first bytes. Gives the protocol if they are a browser's, `"undecided"` if they could still turn
 * out to be, and `undefined` if they are not.
 */
export function browserProtocol(first: Uint8Array): string | undefined {
  const [protocol, opening] =
    OPENINGS.find(([, opening]) =>
      first.subarray(0, opening.length).every((byte, i) => byte === (opening[i] ?? byte))
    ) ?? [];
  return opening && first.length < opening.length ? "undecided" : protocol;
}
