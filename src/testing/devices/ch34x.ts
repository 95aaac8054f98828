import { checkInteger } from "../../support/checks.ts";
import { type ControlRequest, Stall } from "../virtual_device.ts";
import { identity } from "./identity.ts";
import type { LineSettings, SerialDeviceOptions, VirtualSerialDevice } from "./uart/serial_line.ts";
import { Uart } from "./uart/uart.ts";

/** Options of {@linkcode ch34xDevice}. */
export interface Ch34xOptions extends SerialDeviceOptions {
  /** The version that the chip reports: 0x31 by default. */
  version?: number;
}

const Register = { break: 0x05, status: 0x06, prescaler: 0x12, divisor: 0x13, framing: 0x18, flow: 0x27 } as const;
const SIGNALS = { clearToSend: 0x01, dataSetReady: 0x02, ringIndicator: 0x04, dataCarrierDetect: 0x08 };
/** It has no bit for a break, which it takes for a framing error. */
const FAULTS = { overrun: 0x02, parity: 0x04, framing: 0x44, break: 0x44 };
const PACKET_SIZE = 32;

/** 1a86:7523, WCH's CH340. Its packets hold 32 bytes, and it sends only whole ones until it is told otherwise. */
export function ch34xDevice(options: Ch34xOptions = {}): VirtualSerialDevice {
  const version = checkInteger("version", options.version ?? 0x31, 0, 0xff);
  const uart = new Uart(options, 128);
  const registers = new Uint8Array(256);
  // 9,600 baud, 8N1, and no break.
  registers.set([0x02, 0xb2], Register.prescaler);
  registers[Register.framing] = 0xc3;
  registers[Register.break] = 0xff;

  function control({ requestType, request, value, index }: ControlRequest): Uint8Array | void {
    const [low, high] = [value & 0xff, value >> 8];
    const code = requestType << 8 | request;
    registers[Register.status] = ~uart.inputs(SIGNALS);
    if (code === 0xc05f) return Uint8Array.of(version, 0);
    if (code === 0xc095) return Uint8Array.of(registers[low], registers[high]);
    if (code === 0x40a1) return uart.purge();
    if (code === 0x40a4) return uart.drive({ dataTerminalReady: !(value & 0x20), requestToSend: !(value & 0x40) });
    if (code !== 0x409a) throw new Stall();
    registers[low] = index;
    registers[high] = index >> 8;
    uart.configure(decode(registers), {
      break: !(registers[Register.break] & 0x01 || registers[Register.framing] & 0x40),
    });
  }

  async function read(length: number, signal: AbortSignal): Promise<Uint8Array> {
    const sendsAtOnce = (): boolean => Boolean(registers[Register.prescaler] & 0x80) === version > 0x27;
    await uart.until(() => uart.size >= (sendsAtOnce() ? 1 : PACKET_SIZE), signal);
    return uart.take(length);
  }

  async function notify(_length: number, signal: AbortSignal): Promise<Uint8Array> {
    await uart.nextNews(signal);
    return Uint8Array.of(0x08 | uart.takeFaults(FAULTS), 0x7d, ~uart.inputs(SIGNALS), 0xee);
  }

  return {
    ...identity("CH340", 0x7523, options, 0x1a86),
    usbVersion: 0x0110,
    deviceVersion: 0x0264,
    deviceClass: 0xff,
    speed: "full",
    lines: [uart],
    interfaces: [{
      interfaceSubclass: 1,
      interfaceProtocol: 2,
      endpoints: [
        { address: 0x82, type: "bulk", maxPacketSize: PACKET_SIZE, read },
        uart.output(0x02, PACKET_SIZE),
        { address: 0x81, type: "interrupt", maxPacketSize: 8, read: notify },
      ],
    }],
    control,
    reset: () => uart.purge(),
  };
}

function decode(registers: Uint8Array): LineSettings {
  const [prescaler, framing] = [registers[Register.prescaler], registers[Register.framing]];
  const clock = 48e6 / 2 ** (12 - 3 * (prescaler & 3) - (prescaler >> 2 & 1));
  return {
    baudRate: Math.round(clock / (256 - registers[Register.divisor])),
    dataBits: 5 + (framing & 3),
    stopBits: framing & 0x04 ? 2 : 1,
    parity: framing & 0x08 ? (["odd", "even", "mark", "space"] as const)[framing >> 4 & 3] : "none",
    flowControl: registers[Register.flow] & 1 ? "hardware" : "none",
  };
}
