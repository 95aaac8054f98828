/**
 * Serial ports over USB/IP, with the option and signal names of Web Serial. Start with {@linkcode openSerial}.
 *
 * @module
 */
export { type DescribedDevice, findSerialPorts, type FoundSerialPort, type SerialDriver } from "./find_ports.ts";
export type { LineCoding } from "./line_coding.ts";
export { LineError, type LineErrorKind } from "./line_error.ts";
export { openSerial } from "./open_serial.ts";
export type { ResetOptions, ResetWay, SerialOptions, SerialPort, WaitOptions } from "./serial_port.ts";
export type { SerialInputSignals, SerialOutputSignals } from "./signals.ts";
export type { FlowControl } from "./flow_control.ts";
