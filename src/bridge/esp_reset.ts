import type { PortSettings } from "../reconnect/port_settings.ts";

/** Longer than pyserial takes from one request to the next. */
export const PAIRING_TIME = 200;

/**
 * Knows esptool's reset into download mode: RTS on, DTR off though it is off already, a pause, and then DTR on and RTS
 * off. The last two must reach the board together, or it starts its program in between. RFC 2217 has a request for
 * each, and pyserial sleeps for 50 ms after every one.
 */
export class EspReset {
  #stage: "idle" | "RTS on" | "DTR off again" = "idle";

  /** Gets each SET-CONTROL request. Gives true for the "DTR on" that should wait for its "RTS off". */
  isFirstOfPair({ dataTerminalReady, requestToSend }: Partial<PortSettings>, now: PortSettings): boolean {
    const stage = this.#stage;
    if (requestToSend === true && !now.dataTerminalReady) this.#stage = "RTS on";
    else this.#stage = dataTerminalReady === false && stage === "RTS on" ? "DTR off again" : "idle";
    return dataTerminalReady === true && stage === "DTR off again";
  }
}

/** The start of the SYNC command of an ESP's bootloader, in its SLIP frame. */
const SYNC = [0xc0, 0x00, 0x08, 0x24, 0x00, 0x00, 0x00, 0x00, 0x00, 0x07, 0x07, 0x12, 0x20];

/**
 * Whether `chunk` is esptool's greeting, which it repeats until the board answers. On a local port, those that meet the
 * board in reset are lost. If they were delivered later, all at once, their answers would confuse esptool.
 */
export function isEspSync(chunk: Uint8Array): boolean {
  return SYNC.every((byte, i) => chunk[i] === byte);
}
