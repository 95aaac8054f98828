/**
 * A binding for npm's `serialport`, so that a program written for it drives a port on a USB/IP server. Start with
 * {@linkcode createBinding}.
 *
 * @module
 */

export { type Binding, type BindingOptions, createBinding } from "./binding.ts";
export type { BindingPort, PortOpenOptions } from "./binding_port.ts";
export type { PortInfo } from "./list_ports.ts";
