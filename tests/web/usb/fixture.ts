import { type ControlRequest, Fifo, serve, Stall, type VirtualDevice } from "../../../src/testing/mod.ts";
import { createUSB, type USBOptions } from "../../../src/web/usb/mod.ts";

export const VENDOR = { requestType: "vendor", recipient: "device", request: 1, value: 0, index: 0 } as const;
export const STALLED = { ...VENDOR, request: 2 };
export const UNANSWERED = { ...VENDOR, request: 3 };

/**
 * Interface 0 (HID) echoes bulk 2 on bulk 1. Interface 1 has idle interrupt endpoints 3, and in alternate 1
 * isochronous endpoints 4. Interface 2 stalls on endpoints 5 and babbles on 6. Configuration 2 has only endpoint 7.
 */
export function gadget(requests: ControlRequest[] = [], played: Uint8Array[] = []): VirtualDevice {
  const echo = new Fifo();
  const stall = () => Promise.reject(new Stall());
  return {
    vendorId: 0x1234,
    productId: 0x5678,
    deviceClass: 0xef,
    deviceSubclass: 2,
    deviceProtocol: 1,
    manufacturer: "Acme",
    product: "Gadget",
    serialNumber: "G1",
    interfaces: [{
      interfaceClass: 3,
      interfaceSubclass: 4,
      interfaceProtocol: 5,
      name: "Echo",
      endpoints: [
        { address: 0x81, type: "bulk", read: (length, signal) => echo.take(length, signal) },
        { address: 0x02, type: "bulk", write: (data, signal) => echo.put(data, signal) },
      ],
    }, {
      endpoints: [{ address: 0x83, type: "interrupt" }, { address: 0x03, type: "interrupt" }],
    }, {
      alternate: 1,
      endpoints: [
        { address: 0x84, type: "isochronous", read: (length) => new Uint8Array(length - 1).fill(length) },
        { address: 0x04, type: "isochronous", write: (data) => played.push(data) },
      ],
    }, {
      endpoints: [
        { address: 0x85, type: "bulk", read: stall },
        { address: 0x05, type: "bulk", write: stall },
        { address: 0x86, type: "bulk", read: (length) => new Uint8Array(length + 1) },
      ],
    }],
    otherConfigurations: [[{ endpoints: [{ address: 0x87, type: "bulk", read: () => Uint8Array.of(7) }] }]],
    control(request) {
      requests.push(request);
      if (request.request === STALLED.request) throw new Stall();
      return request.request === UNANSWERED.request ? new Promise<void>(() => {}) : Uint8Array.of(1, 2, 3);
    },
  };
}

/** The gadget, found and not yet open. */
export async function found(options?: USBOptions) {
  const requests: ControlRequest[] = [];
  const played: Uint8Array[] = [];
  const server = serve([gadget(requests, played)]);
  const usb = createUSB(server.address, options);
  const [device] = await usb.getDevices();
  return { server, usb, device, requests, played, [Symbol.asyncDispose]: () => usb.close().then(() => server.close()) };
}

export async function claimed(...interfaces: number[]) {
  const fixture = await found();
  await fixture.device.open();
  for (const number of interfaces) await fixture.device.claimInterface(number);
  return fixture;
}
