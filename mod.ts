/**
 * A USB/IP client with the Linux kernel's USB anchors: drive a remote USB device with no kernel module, root or native
 * code. Start with {@linkcode listDevices} and {@linkcode attach}; an {@linkcode Anchor} stops I/O for certain.
 *
 * @module
 */
export { Anchor } from "./src/anchor.ts";
export { attach, type AttachOptions } from "./src/attach.ts";
export type { Completion, PacketCompletion, Status } from "./src/completion.ts";
export { Device } from "./src/device.ts";
export { type ErrorCode, TransferError, UsbipError } from "./src/errors.ts";
export { listDevices, type ListOptions } from "./src/list_devices.ts";
export type { DeviceFilter, Selector } from "./src/selector.ts";
export type { ReadableOptions, WritableOptions } from "./src/streams.ts";
export type { TransferOptions } from "./src/transfers.ts";
export type { Server, ServerAddress, TlsOptions, TransportOpener } from "./src/transport/server.ts";
export type { StreamTransport, Transport } from "./src/transport/transport.ts";
export { Urb, type UrbRequest } from "./src/urb.ts";
export type {
  AlternateDescriptor,
  AssociationDescriptor,
  CompanionDescriptor,
  ConfigurationDescriptor,
  DeviceDescriptor,
  EndpointDescriptor,
  InterfaceClass,
  InterfaceDescriptor,
  Speed,
  TransferType,
} from "./src/usb/descriptors.ts";
export type { Setup } from "./src/usb/setup.ts";
export type { ExportedDevice } from "./src/wire/operations.ts";
