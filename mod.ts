/**
 * A USB/IP client with the Linux kernel's USB anchors: drive a remote USB device with no kernel module, root or native
 * code. Start with {@linkcode listDevices} and {@linkcode attach}; an {@linkcode Anchor} stops I/O for certain.
 *
 * @module
 */
export { Anchor } from "./src/anchor/anchor.ts";
export { attach, type AttachOptions } from "./src/attach/attach.ts";
export type { Completion, PacketCompletion, Status } from "./src/support/completion.ts";
export { Device } from "./src/device/device.ts";
export { type ErrorCode, TransferError, UsbipError } from "./src/support/errors.ts";
export { listDevices, type ListOptions } from "./src/attach/list_devices.ts";
export type { DeviceFilter, Selector } from "./src/attach/selector.ts";
export type { ReadableOptions, WritableOptions } from "./src/device/streams.ts";
export type { StringOptions } from "./src/device/string_reader.ts";
export type { TransferOptions } from "./src/device/transfer_calls.ts";
export type { Server, ServerAddress, TlsOptions, TransportOpener } from "./src/transport/server.ts";
export type { StreamTransport, Transport } from "./src/transport/transport.ts";
export { Urb, type UrbRequest } from "./src/anchor/urb.ts";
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
