import { isRequest } from "../../usb/setup.ts";
import { Stall, type VirtualDevice, type VirtualEndpoint } from "../virtual_device.ts";
import { type DeviceIdentity, identity } from "./identity.ts";

const PERIOD = Uint8Array.from({ length: 512 }, (_, i) => i % 63);
const STORE = 0x5b;
const RECALL = 0x5c;

/**
 * 1209:0001, after Linux's SourceSink gadget. Bulk 0x81 gives data in which byte `i` is `i % 512 % 63`. Bulk 0x02 takes
 * that pattern, and stalls on any other. Alternate setting 1 adds isochronous 0x83, with the pattern in each packet of
 * up to 1,024 bytes, and 0x04, which takes anything. Vendor request 0x5b stores its data, and 0x5c reads it back.
 */
export function sourceSinkDevice(options: DeviceIdentity = {}): VirtualDevice {
  let stored: Uint8Array = new Uint8Array();
  const bulk: VirtualEndpoint[] = [
    { address: 0x81, type: "bulk", read: pattern },
    { address: 0x02, type: "bulk", write: checkPattern },
  ];
  const isochronous: VirtualEndpoint[] = [
    { address: 0x83, type: "isochronous", maxPacketSize: 1024, interval: 4, read: pattern },
    { address: 0x04, type: "isochronous", maxPacketSize: 1024, interval: 4, write: () => {} },
  ];
  return {
    ...identity("sourcesink", 0x0001, options),
    interfaces: [{ endpoints: bulk }, { alternate: 1, endpoints: [...bulk, ...isochronous] }],
    control(request) {
      if (isRequest(request, 0xc0, RECALL)) return stored;
      if (!isRequest(request, 0x40, STORE)) throw new Stall();
      stored = request.data;
    },
  };
}

function pattern(length: number): Uint8Array {
  const data = new Uint8Array(length);
  for (let at = 0; at < length; at += PERIOD.length) data.set(PERIOD.subarray(0, length - at), at);
  return data;
}

function checkPattern(data: Uint8Array): void {
  for (let i = 0; i < data.length; i++) if (data[i] !== PERIOD[i & 511]) throw new Stall();
}
