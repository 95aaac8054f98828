import { IN, isRequest, Recipient, StandardRequest } from "../../usb/setup.ts";
import { Fifo } from "../fifo.ts";
import { Stall, type VirtualDevice } from "../virtual_device.ts";
import { type DeviceIdentity, identity } from "./identity.ts";

const REPORT_SIZE = 8;
const HID_DESCRIPTOR = 0x21;
const REPORT_DESCRIPTOR = 0x22;
const SET_IDLE = 0x0a;

const REPORTS = Uint8Array.from([
  [0x06, 0x00, 0xff, 0x09, 0x01, 0xa1, 0x01], // a vendor's application collection
  [0x15, 0x00, 0x26, 0xff, 0x00, 0x75, 0x08, 0x95, REPORT_SIZE], // of bytes
  [0x09, 0x01, 0x81, 0x02], // with an input report
  [0x09, 0x01, 0x91, 0x02], // and an output report
  [0xc0],
].flat());

/** 1209:0005, a HID device. Each 8-byte report written to interrupt 0x02 comes back on interrupt 0x81. */
export function hidDevice(options: DeviceIdentity = {}): VirtualDevice {
  const reports = new Fifo();
  const shared = { type: "interrupt", maxPacketSize: REPORT_SIZE, interval: 4 } as const;
  return {
    ...identity("hid", 0x0005, options),
    interfaces: [{
      interfaceClass: 0x03,
      extra: [Uint8Array.of(9, HID_DESCRIPTOR, 0x11, 0x01, 0, 1, REPORT_DESCRIPTOR, REPORTS.length, 0)],
      endpoints: [
        { ...shared, address: 0x81, read: (_, signal) => reports.take(REPORT_SIZE, signal) },
        { ...shared, address: 0x02, write: (data, signal) => reports.put(data, signal) },
      ],
    }],
    control(request) {
      const asksForDescriptor = isRequest(request, IN | Recipient.interface, StandardRequest.getDescriptor);
      if (asksForDescriptor && request.value === REPORT_DESCRIPTOR << 8) return REPORTS;
      if (!isRequest(request, 0x21, SET_IDLE)) throw new Stall();
    },
    reset: () => reports.clear(),
  };
}
