import { NO_BYTES, viewOf } from "../../support/bytes.ts";
import { checkOneOf } from "../../support/checks.ts";
import { PARITIES, STOP_BITS } from "../../usb/cdc.ts";
import { type ControlRequest, Stall, type VirtualInterface } from "../virtual_device.ts";
import { identity } from "./identity.ts";
import type { SerialDeviceOptions, VirtualSerialDevice } from "./uart/serial_line.ts";
import { LINE_STATUS, MODEM_STATUS, Uart } from "./uart/uart.ts";

/** Options of {@linkcode cp210xDevice}. */
export interface Cp210xOptions extends SerialDeviceOptions {
  /** `"CP2102"` by default. */
  chip?: "CP2102" | "CP2102N" | "CP2104" | "CP2105" | "CP2108";
}

const CHIPS = {
  CP2102: { productId: 0xea60, partNumber: 0x02, ports: 1, fifo: 576 },
  CP2102N: { productId: 0xea60, partNumber: 0x20, ports: 1, fifo: 512 },
  CP2104: { productId: 0xea60, partNumber: 0x04, ports: 1, fifo: 576 },
  CP2105: { productId: 0xea70, partNumber: 0x05, ports: 2, fifo: 288 },
  CP2108: { productId: 0xea71, partNumber: 0x08, ports: 4, fifo: 1536 },
};

/** In ulErrors. */
const ERRORS = { break: 0x01, framing: 0x02, overrun: 0x08, parity: 0x10 };

/**
 * A Silicon Labs adapter, with its maker's ids. A port carries no data until it has been enabled. Its `baudRate` is
 * the one that it was sent, which a real chip would round.
 *
 * @throws {UsbipError} `"invalid"` for an unknown `chip`.
 */
export function cp210xDevice(options: Cp210xOptions = {}): VirtualSerialDevice {
  const chip = checkOneOf("chip", options.chip ?? "CP2102", Object.keys(CHIPS) as (keyof typeof CHIPS)[]);
  const { productId, partNumber, ports: count, fifo } = CHIPS[chip];
  const ports = Array.from({ length: count }, (_, n) => new Cp210xPort(new Uart(options, fifo, n)));
  return {
    ...identity(chip, productId, options, 0x10c4),
    speed: "full",
    lines: ports.map(({ uart }) => uart),
    interfaces: ports.map((port, n) => port.interface(n + 1)),
    control(request) {
      const { requestType, value, index } = request;
      if (requestType === 0xc0 && request.request === 0xff) {
        if (value === 0x370b) return Uint8Array.of(partNumber, 0);
        // The firmware's version.
        if (value === 0x0010) return Uint8Array.of(1, 0, 8);
      }
      if (requestType === 0xc1 && ports[index]) return ports[index].get(request);
      if (requestType === 0x41 && ports[index]) return ports[index].set(request);
      throw new Stall();
    },
    reset: () => ports.forEach((port) => port.enable(false)),
  };
}

class Cp210xPort {
  readonly uart: Uart;
  #isEnabled = false;
  #hasXonXoff = false;
  #flow: Uint8Array = new Uint8Array(16);
  /** The byte that starts an event in the data, or 0 if there are none. */
  #escape = 0;
  /** What has been escaped, and did not fit into the last read. */
  #rest: Uint8Array = NO_BYTES;

  constructor(uart: Uart) {
    this.uart = uart;
  }

  interface(number: number): VirtualInterface {
    const output = this.uart.output(number);
    const write = async (data: Uint8Array, signal: AbortSignal): Promise<void> => {
      if (!this.#isEnabled) await this.uart.until(() => this.#isEnabled, signal);
      await output.write!(data, signal);
    };
    return { endpoints: [{ address: 0x80 | number, type: "bulk", read: this.#read.bind(this) }, { ...output, write }] };
  }

  enable(isEnabled: boolean): void {
    this.#isEnabled = isEnabled;
    this.uart.notify();
    if (isEnabled) return;
    this.#embedEvents(0);
    this.#purge();
  }

  get({ request }: ControlRequest): Uint8Array {
    const { uart } = this;
    const { dataTerminalReady, requestToSend } = uart.signals;
    if (request === 0x08) return Uint8Array.of(uart.inputs(MODEM_STATUS) | +dataTerminalReady | +requestToSend << 1);
    if (request === 0x14) return this.#flow;
    if (request !== 0x10) throw new Stall();
    const status = new Uint8Array(19);
    status[0] = uart.faultsInData ? 0 : uart.takeFaults(ERRORS);
    viewOf(status).setUint32(8, uart.size, true);
    return status;
  }

  set({ request, value, data }: ControlRequest): void {
    const { uart } = this;
    if (request === 0x00) this.enable(value === 1);
    else if (request === 0x03) {
      const [dataBits, parity, stopBits] = [value >> 8, PARITIES[value >> 4 & 15], STOP_BITS[value & 15]];
      if (dataBits < 5 || dataBits > 8 || !parity || !stopBits) throw new Stall();
      uart.configure({ dataBits, parity, stopBits });
    } else if (request === 0x05) uart.drive({ break: value === 1 });
    else if (request === 0x07) uart.driveMasked(value);
    else if (request === 0x12) value & 0b1010 && this.#purge();
    else if (request === 0x13 && data.length === 16) {
      this.#flow = data;
      const lines = { dataTerminalReady: (data[0] & 0x03) !== 0, requestToSend: (data[4] & 0xc0) !== 0 };
      uart.configure({
        flowControl: data[0] & 0x08 ? "hardware" : data[4] & 0x01 && this.#hasXonXoff ? "software" : "none",
      }, lines);
    } else if (request === 0x15) this.#embedEvents(value & 0xff);
    else if (request === 0x1e && data.length === 4) uart.configure({ baudRate: viewOf(data).getUint32(0, true) });
    else if (request === 0x19 && data.length === 6) this.#hasXonXoff = data[4] === 0x11 && data[5] === 0x13;
    else throw new Stall();
  }

  #purge(): void {
    this.#rest = NO_BYTES;
    this.uart.purge();
  }

  #embedEvents(escape: number): void {
    this.#escape = escape;
    this.uart.faultsInData = escape !== 0;
  }

  async #read(length: number, signal: AbortSignal): Promise<Uint8Array> {
    const { uart } = this;
    await uart.until(() => this.#isEnabled && (uart.hasInput || this.#rest.length > 0), signal);
    if (this.#rest.length === 0) this.#rest = this.#escape ? this.#withEvents(uart.take(length)) : uart.take(length);
    const taken = this.#rest.subarray(0, length);
    this.#rest = this.#rest.subarray(length);
    return taken;
  }

  #withEvents(data: Uint8Array): Uint8Array {
    const escape = this.#escape;
    const faults = this.uart.takeFaults(LINE_STATUS);
    const escaped = [...data].map((byte) => byte === escape ? [escape, 0] : [byte]);
    // The event carries the bad character, if that has not gone yet.
    if (faults) escaped.push(escaped.pop() ? [escape, 1, faults, data.at(-1)!] : [escape, 2, faults]);
    return Uint8Array.from(escaped.flat());
  }
}
