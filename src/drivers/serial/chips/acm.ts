// CDC-ACM: the standard, which most microcontrollers with USB of their own speak.
import { concat, NO_BYTES } from "../../../support/bytes.ts";
import {
  AcmRequest,
  CLASS_IN,
  CLASS_OUT,
  encodeLineCoding,
  ENDLESS_BREAK,
  SERIAL_STATE,
  SerialState,
} from "../../../usb/cdc.ts";
import type { Chip, Driver, Request } from "../chip.ts";
import { errorsOf } from "../line_error.ts";
import { lineBits, type SerialInputSignals, signalsOf } from "../signals.ts";
import { acmPorts } from "./acm_layout.ts";

const HEADER_SIZE = 8;

export const acm: Driver = {
  ports: acmPorts,
  probe: ({ layout }) => ({
    name: "CDC-ACM",
    needsShortPacket: true,
    mayRefuseSettings: true,
    initialSignals: stateSignals(0),
    ...cdcOperations(layout.control.number),
    onNotification: notificationDecoder(),
  }),
};

export function cdcOperations(index: number): Pick<Chip, "setLineCoding" | "setLines" | "setBreak"> {
  const ask = (request: number, value: number, data?: Uint8Array): Request[] => [
    { requestType: CLASS_OUT, request, value, index, data },
  ];
  return {
    setLineCoding: (coding) => ask(AcmRequest.setLineCoding, 0, encodeLineCoding(coding)),
    setLines: (lines) => ask(AcmRequest.setControlLineState, lineBits(lines)),
    setBreak: (on) => ask(AcmRequest.sendBreak, on ? ENDLESS_BREAK : 0),
  };
}

/** A notification may be split over packets. */
function notificationDecoder(): Chip["onNotification"] {
  let partial: Uint8Array = NO_BYTES;
  return (packet, listener) => {
    let bytes = concat([partial, packet]);
    while (bytes[0] === CLASS_IN && bytes.length >= HEADER_SIZE) {
      const size = HEADER_SIZE + (bytes[6] | bytes[7] << 8);
      if (bytes.length < size) break;
      if (bytes[1] === SERIAL_STATE && size > HEADER_SIZE) {
        listener.signals(stateSignals(bytes[HEADER_SIZE]));
        for (const kind of errorsOf(bytes[HEADER_SIZE], SerialState)) listener.error(kind);
      }
      bytes = bytes.subarray(size);
    }
    // Anything else is padding or junk, and the next packet starts afresh.
    partial = bytes[0] === CLASS_IN ? bytes : NO_BYTES;
  };
}

function stateSignals(state: number): SerialInputSignals {
  return { ...signalsOf(state, { ...SerialState, cts: 0 }), clearToSend: true };
}
