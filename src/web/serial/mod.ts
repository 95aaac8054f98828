/**
 * Web Serial over USB/IP, so that consoles and flashers written for the browser run unchanged. Start with
 * {@linkcode createSerial}, or with {@linkcode installSerial} for a program that uses `navigator.serial`.
 *
 * @module
 */
export type { SerialInputSignals, SerialOutputSignals } from "../../drivers/serial/mod.ts";
export type { DiscoveryOptions } from "../discovery/device_manager.ts";
export type { Bytes } from "../platform/buffer_source.ts";
export type { InstallOptions } from "../platform/install.ts";
export type { SerialPortFilter, SerialPortRequestOptions } from "./filters.ts";
export type { SerialOptions } from "./options.ts";
export type { SerialPort, SerialPortInfo } from "./port.ts";
export { createSerial, type CreateSerialOptions, installSerial, type Serial } from "./serial.ts";
