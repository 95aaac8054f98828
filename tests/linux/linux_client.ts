// Linux's own USB/IP client and class drivers, under QEMU: the judge of a virtual device.
import { freePorts } from "../support/waiting.ts";
import { Machine } from "./machine.ts";

export class LinuxClient extends Machine {
  /** `serverPort` is the loopback port of the server that the guest reaches. */
  static boot(serverPort: number): Promise<LinuxClient> {
    const [shellPort] = freePorts(1);
    return new LinuxClient("client", [serverPort, shellPort], shellPort).ready();
  }

  /** Attaches a device, and resolves once its driver has made `node`, such as `/dev/ttyUSB0`, and is ready for use. */
  async attach(busId: string, node: string): Promise<void> {
    await this.#attachUntil(busId, `[ -e ${node} ]`, node);
    // A driver makes its node before its probe ends. Reading this file waits for the lock that the probe holds.
    await this.shell("cat /sys/bus/usb/devices/*/bConfigurationValue");
  }

  /** Attaches the guest's only disk, and gives its units' names, such as `sda`, in the order of their numbers. */
  async attachDisk(busId: string, units = 1): Promise<string[]> {
    // Linux probes the units at the same time, and only its log says when each is done.
    await this.#attachUntil(busId, `[ $(dmesg | grep -c 'Attached SCSI') = ${units} ]`, `disk of ${units} units`);
    return (await this.shell("ls /sys/class/scsi_disk/*/device/block | grep ^sd")).trim().split("\n");
  }

  /** Detaches every device, and resolves once their drivers have let go. */
  async detachAll(): Promise<void> {
    const isEmpty = "! ls /sys/bus/usb/devices | grep -qE '^[0-9]+-[1-9]'";
    const ports = "awk '$3 == 6 {print $2 + 0}' /sys/devices/platform/vhci_hcd.0/status";
    const said = await this.shell(`for port in $(${ports}); do usbip detach -p $port; done; ${waitFor(isEmpty)}`);
    if (!said.endsWith("done\n")) throw new Error(`Linux did not let go:\n${said}`);
  }

  async #attachUntil(busId: string, condition: string, what: string): Promise<void> {
    const said = await this.shell(`usbip attach -r 10.0.2.100 -b ${busId} && ${waitFor(condition)}`);
    if (!said.endsWith("done\n")) throw new Error(`Linux made no ${what}:\n${said}${await this.shell("dmesg | tail")}`);
  }
}

/** A script that prints "done" once `condition` holds. Its limit only keeps a failing test from hanging. */
function waitFor(condition: string): string {
  return `for try in $(seq 600); do ${condition} && echo done && break; sleep 0.1; done`;
}
