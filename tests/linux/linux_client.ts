// Linux's own USB/IP client and class drivers, under QEMU: the judge of a virtual device.
import { freePorts } from "../support/waiting.ts";
import { Machine } from "./machine.ts";

export class LinuxClient extends Machine {
  /** `serverPort` is the loopback port of the server that the guest reaches. */
  static boot(serverPort: number): Promise<LinuxClient> {
    const [shellPort] = freePorts(1);
    return new LinuxClient("client", [serverPort, shellPort], shellPort).ready();
  }

  /** Attaches a device, and resolves once its driver has made `node`, such as `/dev/ttyUSB0`. */
  async attach(busId: string, node: string): Promise<void> {
    const said = await this.shell(`usbip attach -r 10.0.2.100 -b ${busId} && ${waitFor(`[ -e ${node} ]`)}`);
    if (!said.endsWith("done\n")) throw new Error(`Linux made no ${node}:\n${said}${await this.shell("dmesg | tail")}`);
  }

  /** Detaches every device, and resolves once their drivers have let go. */
  async detachAll(): Promise<void> {
    const isEmpty = "! ls /sys/bus/usb/devices | grep -qE '^[0-9]+-[1-9]'";
    const ports = "awk '$3 == 6 {print $2 + 0}' /sys/devices/platform/vhci_hcd.0/status";
    const said = await this.shell(`for port in $(${ports}); do usbip detach -p $port; done; ${waitFor(isEmpty)}`);
    if (!said.endsWith("done\n")) throw new Error(`Linux did not let go:\n${said}`);
  }
}

/** A script that prints "done" once `condition` holds. Its limit only keeps a failing test from hanging. */
function waitFor(condition: string): string {
  return `for try in $(seq 600); do ${condition} && echo done && break; sleep 0.1; done`;
}
