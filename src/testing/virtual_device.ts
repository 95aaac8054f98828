import type { Speed } from "../usb/descriptors.ts";
import type { Setup } from "../usb/setup.ts";

/** Throw it from a handler to stall. An endpoint other than 0 then stays halted until the client clears it. */
export class Stall extends Error {
  /** Always `"Stall"`. */
  override name = "Stall";
}

/**
 * A USB device made of plain data and functions. The server derives the descriptors and answers the standard requests.
 *
 * @example
 * ```ts
 * import { attach } from "@usbip/client";
 * import { serve, type VirtualDevice } from "@usbip/client/testing";
 * import assert from "node:assert/strict";
 *
 * const thermometer: VirtualDevice = {
 *   vendorId: 0x1209,
 *   productId: 0x0010,
 *   interfaces: [{ endpoints: [{ address: 0x81, type: "interrupt", read: () => Uint8Array.of(21) }] }],
 * };
 *
 * await using server = serve([thermometer]);
 * await server.ready;
 * await using device = await attach(server.address, "1-1");
 * assert.deepEqual(await device.read(0x81, 64), Uint8Array.of(21));
 * ```
 */
export interface VirtualDevice {
  /** idVendor. */
  vendorId: number;
  /** idProduct. */
  productId: number;
  /** bcdDevice; 0x0100 by default. */
  deviceVersion?: number;
  /** bcdUSB; by default 0x0200, or 0x0300 at SuperSpeed. */
  usbVersion?: number;
  /** The first free one of `1-1`, `1-2`… by default. */
  busId?: string;
  /** `"high"` by default. */
  speed?: Speed;
  /** bDeviceClass; 0 by default. */
  deviceClass?: number;
  /** bDeviceSubClass; 0 by default. */
  deviceSubclass?: number;
  /** bDeviceProtocol; 0 by default. */
  deviceProtocol?: number;
  /** The manufacturer string. */
  manufacturer?: string;
  /** The product string. */
  product?: string;
  /** The serial number string. */
  serialNumber?: string;
  /** The interfaces of configuration 1. */
  interfaces: VirtualInterface[];
  /** The interfaces of configurations 2, 3… */
  otherConfigurations?: VirtualInterface[][];
  /** Answers the control requests that the server does not. Return the data for IN. Without it, they stall. */
  control?(request: ControlRequest, signal: AbortSignal): Uint8Array | void | Promise<Uint8Array | void>;
  /** Called when the device should drop its buffers: on SET_CONFIGURATION, a port reset, and the end of an import. */
  reset?(): void;
}

/** A control transfer as a device receives it. */
export interface ControlRequest extends Setup {
  /** wLength. A longer answer is cut to it. */
  readonly length: number;
  /** The data stage of an OUT request; otherwise empty. */
  readonly data: Uint8Array;
}

/** One alternate setting of an interface. */
export interface VirtualInterface {
  /** By default one more than the interface before it, or the same if `alternate` is not 0. */
  number?: number;
  /** 0 by default. */
  alternate?: number;
  /** 0xff, vendor-specific, by default. */
  interfaceClass?: number;
  /** 0 by default. */
  interfaceSubclass?: number;
  /** 0 by default. */
  interfaceProtocol?: number;
  /** The interface's string. */
  name?: string;
  /** Declares this interface the first of so many that form one function, with an association descriptor. */
  functionSize?: number;
  /** Class-specific descriptors, placed before the endpoints. */
  extra?: Uint8Array[];
  /** The endpoints of this setting. */
  endpoints: VirtualEndpoint[];
}

/**
 * An endpoint. Its handler gets one transfer at a time, or one packet if it is isochronous, and may take as long as it
 * likes. `signal` aborts if the transfer is cancelled. With no handler, transfers stay pending.
 */
export interface VirtualEndpoint {
  /** Direction bit included. */
  address: number;
  /** The transfer type. */
  type: "bulk" | "interrupt" | "isochronous";
  /** By default 64; for bulk, 512 at high speed and 1,024 above. */
  maxPacketSize?: number;
  /** bInterval; 1 by default, and 0 for bulk. */
  interval?: number;
  /** IN: the data that completes a transfer. More than `length` bytes is babble. */
  read?(length: number, signal: AbortSignal): Uint8Array | Promise<Uint8Array>;
  /** OUT: takes the data, which is the handler's to keep. The transfer completes when it returns or resolves. */
  write?(data: Uint8Array, signal: AbortSignal): unknown;
}
