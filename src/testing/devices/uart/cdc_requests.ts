// The part of CDC that an ACM port and a PL2303 share.
import {
  AcmRequest,
  ControlLine,
  decodeLineCoding,
  encodeLineCoding,
  LINE_CODING_SIZE,
  SERIAL_STATE,
  SerialState,
} from "../../../usb/cdc.ts";
import { CLASS_IN, CLASS_OUT, isRequest } from "../../../usb/setup.ts";
import { type ControlRequest, Stall, type VirtualDevice, type VirtualEndpoint } from "../../virtual_device.ts";
import type { Uart } from "./uart.ts";

/** Answers the class requests to interface 0. `decodeRate` turns dwDTERate into the rate that is made. */
export function cdcRequests(
  uart: Uart,
  decodeRate: (field: number) => number = (field) => field,
): NonNullable<VirtualDevice["control"]> {
  let lineCoding = encodeLineCoding(uart.settings);
  return (request: ControlRequest) => {
    const { value, data } = request;
    const is = (requestType: number, code: number): boolean =>
      request.index === 0 && isRequest(request, requestType, code);
    if (is(CLASS_IN, AcmRequest.getLineCoding)) return lineCoding;
    if (is(CLASS_OUT, AcmRequest.setControlLineState)) {
      uart.drive({
        dataTerminalReady: (value & ControlLine.dtr) !== 0,
        requestToSend: (value & ControlLine.rts) !== 0,
      });
      uart.announce();
    } else if (is(CLASS_OUT, AcmRequest.setLineCoding) && data.length === LINE_CODING_SIZE) {
      const coding = decodeLineCoding(lineCoding = data);
      uart.configure({ ...coding, baudRate: decodeRate(coding.baudRate) });
    } else if (is(CLASS_OUT, AcmRequest.sendBreak)) uart.drive({ break: value !== 0 });
    else throw new Stall();
  };
}

/** An interrupt endpoint that sends SERIAL_STATE. Only the latest state waits to be read. */
export function serialStateEndpoint(uart: Uart, address: number, interval: number, ctsBit: number): VirtualEndpoint {
  const { dcd, dsr, ring } = SerialState;
  const bits = { dataCarrierDetect: dcd, dataSetReady: dsr, ringIndicator: ring, clearToSend: ctsBit };
  let rest = new Uint8Array();
  async function read(length: number, signal: AbortSignal): Promise<Uint8Array> {
    if (rest.length === 0) {
      await uart.nextNews(signal);
      rest = Uint8Array.of(
        CLASS_IN,
        SERIAL_STATE,
        0,
        0,
        0,
        0,
        2,
        0,
        uart.inputs(bits) | uart.takeFaults(SerialState),
        0,
      );
    }
    const packet = rest.subarray(0, length);
    rest = rest.subarray(length);
    return packet;
  }
  return { address, type: "interrupt", maxPacketSize: 10, interval, read };
}
