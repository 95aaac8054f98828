// A throwaway Linux USB/IP host under QEMU. See docs/contributing.md for its devices.
import { freePorts } from "../support/waiting.ts";
import { Machine } from "./machine.ts";

const LOOPBACK_UDC = "/sys/kernel/config/usb_gadget/loopback/UDC";

export class Guest extends Machine {
  readonly address: string;
  readonly vudcAddress: string;
  readonly ports: number[];
  /** The far end of the FTDI adapter's cable. */
  readonly uartPort: number;

  static boot(ports = freePorts(4)): Promise<Guest> {
    return new Guest(ports).ready();
  }

  private constructor(ports: number[]) {
    super("host", ports, ports[2]);
    this.ports = ports;
    this.uartPort = ports[3];
    [this.address, this.vudcAddress] = ports.map((port) => `127.0.0.1:${port}`);
  }

  async unplugLoopback(): Promise<void> {
    await this.shell(`echo >${LOOPBACK_UDC}; while [ -e /sys/bus/usb/devices/4-1 ]; do sleep 0.1; done`);
  }

  async replugLoopback(): Promise<void> {
    const driver = "/sys/bus/usb/devices/4-1/driver";
    await this.shell(
      `echo dummy_udc.1 >${LOOPBACK_UDC}; until [ -e ${driver} ]; do sleep 0.1; done; ` +
        `until readlink ${driver} | grep -q usbip-host; do usbip bind -b 4-1 || sleep 0.1; done`,
    );
  }
}

/** Gives a `test` function whose tests share one guest, and fail if they crash it. */
export function testsOnLinux(): (name: string, body: (guest: Guest) => unknown) => void {
  let guest: Guest | undefined;
  Deno.test.beforeAll(async () => void (guest = await Guest.boot()));
  Deno.test.afterAll(() => guest?.stop());
  return (name, body) =>
    Deno.test(`Linux: ${name}`, async () => {
      await body(guest!);
      if (guest!.oopsed) throw new Error(`The guest's kernel crashed:\n${guest!.console}`);
    });
}
