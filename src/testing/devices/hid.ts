import { checkBytes } from "../../support/checks.ts";
import { HID_CLASS, HidDescriptorType, HidRequest, ReportTypeCode } from "../../usb/hid.ts";
import { CLASS_IN, CLASS_OUT, IN, isRequest, Recipient, StandardRequest } from "../../usb/setup.ts";
import { Fifo } from "../fifo.ts";
import { type ControlRequest, Stall, type VirtualDevice, type VirtualEndpoint } from "../virtual_device.ts";
import { type DeviceIdentity, identity } from "./identity.ts";

const REPORT_SIZE = 8;

const REPORTS = Uint8Array.from([
  [0x06, 0x00, 0xff, 0x09, 0x01, 0xa1, 0x01], // a vendor's application collection
  [0x15, 0x00, 0x26, 0xff, 0x00, 0x75, 0x08, 0x95, REPORT_SIZE], // of bytes
  [0x09, 0x01, 0x81, 0x02], // with an input report
  [0x09, 0x01, 0x91, 0x02], // and an output report
  [0xc0],
].flat());

/** Options of {@linkcode hidDevice}. Reports here are as on the bus: with their id first, if they have one. */
export interface HidDeviceOptions extends DeviceIdentity {
  /**
   * Reports of your own, of any length. The device then takes them on endpoint 0 too, where it gives back the latest
   * input or feature report of an id, and stalls if there has been none.
   */
  reportDescriptor?: Uint8Array;
  /** Of both endpoints: 8 by default, or 64 with a `reportDescriptor`. */
  maxPacketSize?: number;
  /** `false` leaves out endpoint 0x02. */
  interruptOut?: boolean;
  /** The input reports that answer an output report. By default, the same report. */
  respond?(report: Uint8Array): Uint8Array[] | Promise<Uint8Array[]>;
}

/**
 * 1209:0005, a HID device. Each 8-byte report written to interrupt 0x02 comes back on interrupt 0x81.
 *
 * @throws {UsbipError} `"invalid"` if `reportDescriptor` is not a `Uint8Array`.
 */
export function hidDevice(options: HidDeviceOptions = {}): VirtualDevice {
  const { reportDescriptor: custom, interruptOut = true, respond = (report) => [report] } = options;
  const descriptor = checkBytes("reportDescriptor", custom ?? REPORTS);
  const inputs = new Fifo();
  /**
   * What GET_REPORT answers, by its wValue. The device does not know whether an input report's first byte is an id, so
   * it keeps the report under that byte and under 0.
   */
  const latest = new Map<number, Uint8Array>();

  async function receive(output: Uint8Array, signal: AbortSignal): Promise<void> {
    for (const report of await respond(output)) {
      await inputs.put(report, signal);
      for (const id of [0, report[0]]) latest.set(ReportTypeCode.input << 8 | id, report);
    }
  }

  async function control(request: ControlRequest, signal: AbortSignal): Promise<Uint8Array | void> {
    const { value, data } = request;
    const asksForDescriptor = isRequest(request, IN | Recipient.interface, StandardRequest.getDescriptor);
    if (asksForDescriptor && value === HidDescriptorType.report << 8) return descriptor;
    if (isRequest(request, CLASS_OUT, HidRequest.setIdle)) return;
    if (custom && isRequest(request, CLASS_IN, HidRequest.getReport) && latest.has(value)) {
      return latest.get(value);
    }
    if (custom && isRequest(request, CLASS_OUT, HidRequest.setReport)) {
      if (value >> 8 === ReportTypeCode.output) return await receive(data, signal);
      if (value >> 8 === ReportTypeCode.feature) return void latest.set(value, data);
    }
    throw new Stall();
  }

  const { maxPacketSize = custom ? 64 : REPORT_SIZE } = options;
  const shared = { type: "interrupt", maxPacketSize, interval: 4 } as const;
  const endpoints: VirtualEndpoint[] = [
    { ...shared, address: 0x81, read: (length, signal) => inputs.take(custom ? length : REPORT_SIZE, signal) },
  ];
  if (interruptOut) endpoints.push({ ...shared, address: 0x02, write: receive });
  const lengthBytes = [descriptor.length & 0xff, descriptor.length >> 8];
  return {
    ...identity("hid", 0x0005, options),
    interfaces: [{
      interfaceClass: HID_CLASS,
      extra: [Uint8Array.of(9, HidDescriptorType.hid, 0x11, 0x01, 0, 1, HidDescriptorType.report, ...lengthBytes)],
      endpoints,
    }],
    control,
    reset() {
      inputs.clear();
      latest.clear();
    },
  };
}
