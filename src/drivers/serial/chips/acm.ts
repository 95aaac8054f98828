// CDC-ACM: the standard, which most microcontrollers with USB of their own speak.
import { concat, NO_BYTES } from "../../../support/bytes.ts";
import { usbId } from "../../../support/text.ts";
import { AcmRequest, encodeLineCoding, ENDLESS_BREAK, SERIAL_STATE, SerialState } from "../../../usb/cdc.ts";
import { CLASS_IN, CLASS_OUT, clearHalt } from "../../../usb/setup.ts";
import type { Chip, ControlCommand, Driver } from "../chip.ts";
import { errorsOf } from "../line_error.ts";
import { lineBits, type SerialInputSignals, signalsOf } from "../signals.ts";
import { acmPorts } from "./acm_layout.ts";
import { STARTS_HALTED } from "./acm_quirks.ts";

const HEADER_SIZE = 8;

export const acm: Driver = {
  ports: acmPorts,
  probe: ({ device, layout }) => ({
    name: "CDC-ACM protocol",
    needsShortPacket: true,
    mayRefuseSettings: true,
    initialSignals: stateSignals(0),
    open: () =>
      STARTS_HALTED.has(usbId(device.descriptor)) ? [layout.input, layout.output].map((e) => clearHalt(e.address)) : [],
    ...cdcOperations(layout.control.number),
    onNotification: notificationDecoder(),
  }),
};

export function cdcOperations(index: number): Pick<Chip, "setLineCoding" | "setLines" | "setBreak"> {
  const ask = (request: number, value: number, data?: Uint8Array): ControlCommand[] => [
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
    while (isNotification(bytes) && bytes.length >= HEADER_SIZE) {
      const size = HEADER_SIZE + (bytes[6] | bytes[7] << 8);
      if (bytes.length < size) break;
      if (bytes[1] === SERIAL_STATE && size > HEADER_SIZE) {
        listener.signals(stateSignals(bytes[HEADER_SIZE]));
        for (const kind of errorsOf(bytes[HEADER_SIZE], SerialState)) listener.error(kind);
      }
      bytes = bytes.subarray(size);
    }
    // Anything else is padding or junk, and the next packet starts afresh.
    partial = isNotification(bytes) ? bytes : NO_BYTES;
  };
}

/** Some devices get the request type wrong. */
function isNotification(bytes: Uint8Array): boolean {
  return bytes[0] === CLASS_IN || bytes[1] === SERIAL_STATE;
}

function stateSignals(state: number): SerialInputSignals {
  return { ...signalsOf(state, { ...SerialState, cts: 0 }), clearToSend: true };
}
