import { ACM_SUBCLASS, CdcClass, CS_INTERFACE, Functional } from "../../usb/cdc.ts";
import { identity } from "./identity.ts";
import { cdcRequests, serialStateEndpoint } from "./uart/cdc_requests.ts";
import type { SerialDeviceOptions, VirtualSerialDevice } from "./uart/serial_line.ts";
import { Uart } from "./uart/uart.ts";

const FIFO_SIZE = 64 << 10;

/**
 * 1209:0003, a CDC-ACM serial port, with a loopback plug unless it is given a `board`. What is written to bulk 0x02
 * comes back on bulk 0x81, and DTR comes back as DSR and DCD on interrupt 0x85.
 */
export function serialDevice(options: SerialDeviceOptions = {}): VirtualSerialDevice {
  const uart = new Uart(options, FIFO_SIZE);
  // As firmware does, it ends a transfer with each message.
  const read = (length: number, signal: AbortSignal): Promise<Uint8Array> =>
    uart.until(() => uart.hasInput, signal).then(() => uart.take(length, 1));
  return {
    ...identity("serial", 0x0003, options),
    lines: [uart],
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
      endpoints: [serialStateEndpoint(uart, 0x85, 9, 0)],
    }, {
      interfaceClass: CdcClass.data,
      endpoints: [{ address: 0x81, type: "bulk", read }, uart.output(0x02)],
    }],
    control: cdcRequests(uart),
    reset() {
      uart.purge();
      uart.hasNews = false;
    },
  };
}
