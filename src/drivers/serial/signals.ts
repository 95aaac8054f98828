/** The lines that the device drives. All but a CDC-ACM port's `clearToSend` are `false` until it reports otherwise. */
export interface SerialInputSignals {
  /** DCD. */
  readonly dataCarrierDetect: boolean;
  /** CTS. Always `true` for CDC-ACM, which does not report it. */
  readonly clearToSend: boolean;
  /** RI. */
  readonly ringIndicator: boolean;
  /** DSR. */
  readonly dataSetReady: boolean;
}

/** The lines that the host drives. One that is left out stays as it is. */
export interface SerialOutputSignals {
  /** DTR. */
  dataTerminalReady?: boolean;
  /** RTS. */
  requestToSend?: boolean;
  /** Holds the line in the break state. */
  break?: boolean;
}

/** DTR and RTS. They always go to a chip together. */
export interface Lines {
  readonly dataTerminalReady: boolean;
  readonly requestToSend: boolean;
}

/** Where a chip's status byte has each input line. */
export interface SignalBits {
  readonly dcd: number;
  readonly cts: number;
  readonly ring: number;
  readonly dsr: number;
}

/** A 16550's modem status register, which FTDI and Silicon Labs copy. */
export const MODEM_STATUS: SignalBits = { cts: 0x10, dsr: 0x20, ring: 0x40, dcd: 0x80 };

export function signalsOf(status: number, bits: SignalBits): SerialInputSignals {
  return {
    dataCarrierDetect: (status & bits.dcd) !== 0,
    clearToSend: (status & bits.cts) !== 0,
    ringIndicator: (status & bits.ring) !== 0,
    dataSetReady: (status & bits.dsr) !== 0,
  };
}

/** DTR in bit 0 and RTS in bit 1, as most chips take them. */
export function lineBits({ dataTerminalReady, requestToSend }: Lines): number {
  return (dataTerminalReady ? 1 : 0) | (requestToSend ? 2 : 0);
}
