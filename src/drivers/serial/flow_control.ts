/** `"hardware"` is RTS and CTS. `"software"` is XON and XOFF, which then never appear in the received data. */
export type FlowControl = "none" | "hardware" | "software";

export const FLOW_CONTROLS: readonly FlowControl[] = ["none", "hardware", "software"];

/** DC1, or Ctrl-Q: go on sending. */
export const XON = 0x11;
/** DC3, or Ctrl-S: stop sending. */
export const XOFF = 0x13;

/** Takes XON and XOFF out of received bytes. `last` is the later of the two, if there was either. */
export function withoutFlowCharacters(bytes: Uint8Array): { data: Uint8Array; last?: number } {
  const isFlowCharacter = (byte: number): boolean => byte === XON || byte === XOFF;
  const last = bytes.findLast(isFlowCharacter);
  return { data: last === undefined ? bytes : bytes.filter((byte) => !isFlowCharacter(byte)), last };
}
