import { concat, NO_BYTES } from "../../support/bytes.ts";
import { CLASS_IN, SERIAL_STATE, SerialState } from "../../usb/cdc.ts";

/** The lines that the device drives. All but `clearToSend` are `false` until it reports otherwise. */
export interface SerialInputSignals {
  /** DCD. */
  readonly dataCarrierDetect: boolean;
  /** Always `true`: CDC-ACM does not report CTS. */
  readonly clearToSend: boolean;
  /** RI. */
  readonly ringIndicator: boolean;
  /** DSR. */
  readonly dataSetReady: boolean;
}

const HEADER_SIZE = 8;

/** Follows the notifications of a port, which may be split over packets. */
export class ModemState {
  signals: SerialInputSignals = signalsOf(0);
  #partial: Uint8Array = NO_BYTES;

  /** Returns the signals of each SERIAL_STATE notification that `chunk` completes. */
  push(chunk: Uint8Array): SerialInputSignals[] {
    const reported = [];
    let bytes = concat([this.#partial, chunk]);
    while (bytes[0] === CLASS_IN && bytes.length >= HEADER_SIZE) {
      const size = HEADER_SIZE + (bytes[6] | bytes[7] << 8);
      if (bytes.length < size) break;
      if (bytes[1] === SERIAL_STATE && size > HEADER_SIZE) reported.push(this.signals = signalsOf(bytes[HEADER_SIZE]));
      bytes = bytes.subarray(size);
    }
    // Anything else is padding or junk, and the next packet starts afresh.
    this.#partial = bytes[0] === CLASS_IN ? bytes : NO_BYTES;
    return reported;
  }
}

function signalsOf(state: number): SerialInputSignals {
  return {
    dataCarrierDetect: (state & SerialState.dcd) !== 0,
    clearToSend: true,
    ringIndicator: (state & SerialState.ring) !== 0,
    dataSetReady: (state & SerialState.dsr) !== 0,
  };
}
