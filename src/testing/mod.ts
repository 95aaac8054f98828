/**
 * A USB/IP server inside your process, as strict as Linux's, for testing drivers with no hardware. Start it with
 * {@linkcode serve}, on ready-made devices or a {@linkcode VirtualDevice} of your own.
 *
 * @module
 */
export { ch34xDevice, type Ch34xOptions } from "./devices/ch34x.ts";
export { cp210xDevice, type Cp210xOptions } from "./devices/cp210x.ts";
export { diskDevice, type DiskDeviceOptions } from "./devices/disk/disk_device.ts";
export { VirtualMedium, type VirtualMediumOptions } from "./devices/disk/virtual_medium.ts";
export { ftdiDevice, type FtdiOptions } from "./devices/ftdi.ts";
export { hidDevice, type HidDeviceOptions } from "./devices/hid.ts";
export type { DeviceIdentity } from "./devices/identity.ts";
export { loopbackDevice } from "./devices/loopback.ts";
export { pl2303Device, type Pl2303Options } from "./devices/pl2303.ts";
export { serialDevice } from "./devices/serial.ts";
export { sourceSinkDevice } from "./devices/source_sink.ts";
export type {
  BoardSignals,
  ChipSignals,
  LineFault,
  LineSettings,
  SerialBoard,
  SerialDeviceOptions,
  SerialLine,
  VirtualSerialDevice,
} from "./devices/uart/serial_line.ts";
export { Fifo } from "./fifo.ts";
export { serve, type ServeOptions, type VirtualServer } from "./serve.ts";
export {
  type ControlRequest,
  Stall,
  type VirtualDevice,
  type VirtualEndpoint,
  type VirtualInterface,
} from "./virtual_device.ts";
