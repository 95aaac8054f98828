import { concat } from "../../support/bytes.ts";
import { checkOneOf } from "../../support/checks.ts";
import { PARITIES, STOP_BITS } from "../../usb/cdc.ts";
import { type ControlRequest, Stall, type VirtualInterface } from "../virtual_device.ts";
import { identity } from "./identity.ts";
import type { SerialDeviceOptions, VirtualSerialDevice } from "./uart/serial_line.ts";
import { LINE_STATUS, MODEM_STATUS, Uart } from "./uart/uart.ts";

/** Options of {@linkcode ftdiDevice}. */
export interface FtdiOptions extends SerialDeviceOptions {
  /** `"FT232R"` by default. */
  chip?: "FT232B" | "FT232R" | "FT232H" | "FT2232C" | "FT2232H" | "FT4232H" | "FT-X";
}

const CHIPS = {
  "FT232B": { productId: 0x6001, deviceVersion: 0x0400, ports: 1, fifo: 384 },
  "FT232R": { productId: 0x6001, deviceVersion: 0x0600, ports: 1, fifo: 256 },
  "FT232H": { productId: 0x6014, deviceVersion: 0x0900, ports: 1, fifo: 1024 },
  "FT2232C": { productId: 0x6010, deviceVersion: 0x0500, ports: 2, fifo: 384 },
  "FT2232H": { productId: 0x6010, deviceVersion: 0x0700, ports: 2, fifo: 4096 },
  "FT4232H": { productId: 0x6011, deviceVersion: 0x0800, ports: 4, fifo: 2048 },
  "FT-X": { productId: 0x6015, deviceVersion: 0x1000, ports: 1, fifo: 512 },
};

/** What each code in bits 14 to 16 adds to a divisor. */
const FRACTIONS = [0, 0.5, 0.25, 0.125, 0.375, 0.625, 0.75, 0.875];
/** Both of the transmitter's registers are empty. */
const IDLE = 0x60;
const DATA_READY = 0x01;

/**
 * An FTDI adapter, with its maker's ids. Each packet starts with two status bytes. A short one waits for the latency
 * timer, 16 ms, and an idle port sends the status alone each time that it runs out.
 *
 * @throws {UsbipError} `"invalid"` for an unknown `chip`.
 */
export function ftdiDevice(options: FtdiOptions = {}): VirtualSerialDevice {
  const chip = checkOneOf("chip", options.chip ?? "FT232R", Object.keys(CHIPS) as (keyof typeof CHIPS)[]);
  const { productId, deviceVersion, ports: count, fifo } = CHIPS[chip];
  const isFast = chip.endsWith("H");
  const hasChannels = chip !== "FT232B" && chip !== "FT232R";
  const ports = Array.from({ length: count }, (_, n) => new FtdiPort(new Uart(options, fifo, n), isFast));
  return {
    ...identity(chip, productId, options, 0x0403),
    deviceVersion,
    speed: isFast ? "high" : "full",
    lines: ports.map(({ uart }) => uart),
    interfaces: ports.map((port, n) => port.interface(n)),
    control(request) {
      const port = ports[count > 1 ? Math.max((request.index & 0xff) - 1, 0) : 0];
      if (!port) throw new Stall();
      return port.control(request, hasChannels ? request.index >> 8 : request.index);
    },
    reset: () => ports.forEach(({ uart }) => uart.purge()),
  };
}

class FtdiPort {
  readonly uart: Uart;
  readonly #isFast: boolean;
  readonly #packetSize: number;
  #latency = 16;
  #sentAt = 0;

  constructor(uart: Uart, isFast: boolean) {
    this.uart = uart;
    this.#isFast = isFast;
    this.#packetSize = isFast ? 512 : 64;
    uart.faultsInData = true;
  }

  interface(n: number): VirtualInterface {
    const input = { address: 0x81 + 2 * n, type: "bulk", read: this.#read.bind(this) } as const;
    return { interfaceSubclass: 0xff, interfaceProtocol: 0xff, endpoints: [input, this.uart.output(2 + 2 * n)] };
  }

  /** `divisorTop` is the part of wIndex that a baud rate uses. */
  control({ requestType, request, value, index }: ControlRequest, divisorTop: number): Uint8Array | void {
    const { uart } = this;
    if (requestType === 0xc0 && request === 5) return this.#status(0);
    if (requestType === 0xc0 && request === 10) return Uint8Array.of(this.#latency);
    if (requestType !== 0x40) throw new Stall();
    switch (request) {
      case 0:
        if (value === 0) uart.configure({ flowControl: "none" }, { dataTerminalReady: false, requestToSend: false });
        return value === 1 ? undefined : uart.purge();
      case 1:
        return uart.driveMasked(value);
      case 2:
        return uart.configure({
          flowControl: index & 0x100 ? "hardware" : index & 0x400 && value === 0x1311 ? "software" : "none",
        });
      case 3:
        return uart.configure({ baudRate: this.#rate(divisorTop << 16 | value) });
      case 4: {
        const [dataBits, parity, stopBits] = [value & 0xff, PARITIES[value >> 8 & 7], STOP_BITS[value >> 11 & 7]];
        if (!parity || !stopBits) throw new Stall();
        return uart.configure({ dataBits, parity, stopBits }, { break: (value & 0x4000) !== 0 });
      }
      case 9:
        this.#latency = Math.max(value & 0xff, 1);
        return;
      default:
        throw new Stall();
    }
  }

  #rate(code: number): number {
    const clock = this.#isFast && code & 0x20000 ? 12e6 : 3e6;
    const divisor = (code & 0x3fff) + FRACTIONS[code >> 14 & 7];
    return Math.round(clock / (divisor === 0 ? 1 : divisor === 1 ? 1.5 : divisor));
  }

  #status(faults: number): Uint8Array {
    return Uint8Array.of(this.uart.inputs(MODEM_STATUS) | (this.#isFast ? 2 : 1), IDLE | faults);
  }

  /** A transfer ends when it is full, or with a short packet. */
  async #read(length: number, signal: AbortSignal): Promise<Uint8Array> {
    const packets: Uint8Array[] = [];
    do packets.push(await this.#nextPacket(signal)); while (
      packets.at(-1)!.length === this.#packetSize && packets.length * this.#packetSize < length
    );
    return concat(packets);
  }

  async #nextPacket(signal: AbortSignal): Promise<Uint8Array> {
    const { uart } = this;
    const room = this.#packetSize - 2;
    const wait = this.#sentAt + this.#latency - performance.now();
    let isDue = wait <= 0;
    const isReady = (): boolean => isDue || uart.hasNews || uart.size >= room || uart.isFull;
    if (!isReady()) {
      const timer = setTimeout(() => {
        isDue = true;
        uart.notify();
      }, wait);
      await uart.until(isReady, signal).finally(() => clearTimeout(timer));
    }
    uart.hasNews = false;
    this.#sentAt = performance.now();
    const data = uart.take(room);
    const faults = uart.takeFaults(LINE_STATUS);
    // A real fault comes with a character. A test's fault may have none, and then this bit stands for it.
    return concat([this.#status(faults && data.length === 0 ? faults | DATA_READY : faults), data]);
  }
}
