// The messages that open a connection: listing devices, and importing one.
import { viewOf } from "../support/bytes.ts";
import { UsbipError } from "../support/errors.ts";
import { hex, hexBytes } from "../support/text.ts";
import type { InterfaceClass, Speed } from "../usb/descriptors.ts";

/** A device as its server describes it. The strings are the server's own: escape them before printing. */
export interface ExportedDevice {
  /** The server's name for the device, such as `1-1.4`. Treat it as opaque. */
  readonly busId: string;
  /** Where the device is on the server; on Linux, its sysfs path. */
  readonly path: string;
  /** The number of the bus on the server. */
  readonly busNumber: number;
  /** The device's address on that bus. On Linux it changes with every replug. */
  readonly deviceNumber: number;
  /** The speed of the device's own link. */
  readonly speed: Speed;
  /** idVendor. */
  readonly vendorId: number;
  /** idProduct. */
  readonly productId: number;
  /** bcdDevice. */
  readonly deviceVersion: number;
  /** bDeviceClass. */
  readonly deviceClass: number;
  /** bDeviceSubClass. */
  readonly deviceSubclass: number;
  /** bDeviceProtocol. */
  readonly deviceProtocol: number;
  /** The active configuration, or 0 for none. */
  readonly configurationValue: number;
  /** bNumConfigurations. */
  readonly configurationCount: number;
  /** The active configuration's interfaces. Empty for a device that Linux has just bound, and in `Device.info`. */
  readonly interfaces: readonly InterfaceClass[];
}

export const VERSION = 0x0111;
export const OPERATION_SIZE = 8;
export const BUS_ID_SIZE = 32;
export const RECORD_SIZE = 312;
export const INTERFACE_ENTRY_SIZE = 4;

export const Operation = {
  listRequest: 0x8005,
  listReply: 0x0005,
  importRequest: 0x8003,
  importReply: 0x0003,
} as const;
export const ImportStatus = { ok: 0, unavailable: 1, busy: 2, deviceError: 3, noDevice: 4, error: 5 } as const;

/** Indexed by the number in a device record. */
export const SPEEDS: readonly Speed[] = ["unknown", "low", "full", "high", "wireless", "super", "super-plus"];

/** The 8 bytes that open a message, followed by `bodySize` zeros. */
export function encodeOperation(code: number, status = 0, bodySize = 0): Uint8Array {
  const bytes = new Uint8Array(OPERATION_SIZE + bodySize);
  const view = viewOf(bytes);
  view.setUint16(0, VERSION);
  view.setUint16(2, code);
  view.setUint32(4, status);
  return bytes;
}

export function encodeImportRequest(busId: string): Uint8Array {
  const bytes = encodeOperation(Operation.importRequest, 0, BUS_ID_SIZE);
  new TextEncoder().encodeInto(busId, bytes.subarray(OPERATION_SIZE, -1));
  return bytes;
}

/** The status in the first 8 bytes of a reply. Throws unless they are the reply `code` in our version. */
export function decodeStatus(header: Uint8Array, code: number): number {
  const view = viewOf(header);
  if (view.getUint16(2) !== code) {
    const text = String.fromCharCode(...header).replace(/[^ -~]/g, ".");
    throw new UsbipError(
      "protocol",
      `the answer is not USB/IP (${hexBytes(header)}, "${text}"). Check the port, and whether it expects TLS.`,
    );
  }
  if (view.getUint16(0) !== VERSION) {
    throw new UsbipError(
      "protocol",
      `the server speaks USB/IP version 0x${hex(view.getUint16(0), 4)}, not 0x${hex(VERSION, 4)} ` +
        `(${hexBytes(header)}). Update the server.`,
    );
  }
  return view.getUint32(4);
}

/** How many interface entries follow this record in a list. */
export function interfaceCount(record: Uint8Array): number {
  return record[RECORD_SIZE - 1];
}

export function decodeDevice(record: Uint8Array, interfaceEntries: Uint8Array): ExportedDevice {
  const view = viewOf(record);
  return {
    busId: decodeText(record.subarray(256, 256 + BUS_ID_SIZE)),
    path: decodeText(record.subarray(0, 256)),
    busNumber: view.getUint32(288),
    deviceNumber: view.getUint32(292),
    speed: SPEEDS[view.getUint32(296)] ?? "unknown",
    vendorId: view.getUint16(300),
    productId: view.getUint16(302),
    deviceVersion: view.getUint16(304),
    deviceClass: record[306],
    deviceSubclass: record[307],
    deviceProtocol: record[308],
    configurationValue: record[309],
    configurationCount: record[310],
    interfaces: Array.from({ length: interfaceEntries.length / INTERFACE_ENTRY_SIZE }, (_, i) => {
      const [interfaceClass, interfaceSubclass, interfaceProtocol] = interfaceEntries.subarray(
        i * INTERFACE_ENTRY_SIZE,
      );
      return { interfaceClass, interfaceSubclass, interfaceProtocol };
    }),
  };
}

/** A NUL-padded field. */
export function decodeText(field: Uint8Array): string {
  const end = field.indexOf(0);
  return new TextDecoder().decode(end < 0 ? field : field.subarray(0, end));
}

/** The devid that every command for this device must carry. */
export function deviceIdOf(device: Pick<ExportedDevice, "busNumber" | "deviceNumber">): number {
  return device.busNumber << 16 | device.deviceNumber;
}
