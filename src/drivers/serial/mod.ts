/**
 * CDC-ACM serial ports over USB/IP, with the option and signal names of Web Serial. Start with {@linkcode openSerial}.
 *
 * @module
 */
export type { LineCoding } from "./line_coding.ts";
export type { SerialInputSignals } from "./modem_state.ts";
export { openSerial, type SerialOptions, type SerialOutputSignals, type SerialPort } from "./open_serial.ts";
