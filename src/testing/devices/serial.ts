import {
  ACM_SUBCLASS,
  AcmRequest,
  CdcClass,
  CLASS_IN,
  CLASS_OUT,
  ControlLine,
  CS_INTERFACE,
  Functional,
  SERIAL_STATE,
  SerialState,
} from "../../usb/cdc.ts";
import { isRequest } from "../../usb/setup.ts";
import { Fifo } from "../fifo.ts";
import { Stall, type VirtualDevice } from "../virtual_device.ts";
import { type DeviceIdentity, identity } from "./identity.ts";

/**
 * 1209:0003, a CDC-ACM serial port with a loopback plug. What is written to bulk 0x02 comes back on bulk 0x81, and DTR
 * comes back as DSR and DCD on interrupt 0x85.
 */
export function serialDevice(options: DeviceIdentity = {}): VirtualDevice {
  const echoed = new Fifo();
  const notifications = new Fifo();
  // 9,600 baud, 8N1.
  let lineCoding: Uint8Array = Uint8Array.of(0x80, 0x25, 0, 0, 0, 0, 8);

  function notify(lines: number): Promise<void> {
    const state = lines & ControlLine.dtr ? SerialState.dcd | SerialState.dsr : 0;
    // Only the latest state waits to be read.
    notifications.clear();
    return notifications.put(Uint8Array.of(CLASS_IN, SERIAL_STATE, 0, 0, 0, 0, 2, 0, state, 0));
  }

  return {
    ...identity("serial", 0x0003, options),
    interfaces: [{
      interfaceClass: CdcClass.communications,
      interfaceSubclass: ACM_SUBCLASS,
      interfaceProtocol: 1,
      functionSize: 2,
      extra: [
        Uint8Array.of(5, CS_INTERFACE, Functional.header, 0x10, 0x01),
        Uint8Array.of(5, CS_INTERFACE, Functional.callManagement, 0, 1),
        Uint8Array.of(4, CS_INTERFACE, Functional.acm, 0x06),
        Uint8Array.of(5, CS_INTERFACE, Functional.union, 0, 1),
      ],
      endpoints: [{
        address: 0x85,
        type: "interrupt",
        maxPacketSize: 10,
        interval: 9,
        read: (length, signal) => notifications.take(length, signal),
      }],
    }, {
      interfaceClass: CdcClass.data,
      endpoints: [
        { address: 0x81, type: "bulk", read: (length, signal) => echoed.take(length, signal) },
        { address: 0x02, type: "bulk", write: (data, signal) => data.length > 0 && echoed.put(data, signal) },
      ],
    }],
    control(request) {
      const is = (requestType: number, code: number): boolean =>
        request.index === 0 && isRequest(request, requestType, code);
      if (is(CLASS_IN, AcmRequest.getLineCoding)) return lineCoding;
      if (is(CLASS_OUT, AcmRequest.setControlLineState)) return notify(request.value);
      if (is(CLASS_OUT, AcmRequest.setLineCoding) && request.length === lineCoding.length) lineCoding = request.data;
      else if (!is(CLASS_OUT, AcmRequest.sendBreak)) throw new Stall();
    },
    reset() {
      echoed.clear();
      notifications.clear();
    },
  };
}
