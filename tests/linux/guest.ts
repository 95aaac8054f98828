// A throwaway Linux USB/IP host under QEMU. See docs/contributing.md for its devices.
import { fileURLToPath } from "node:url";
import { freePorts, until } from "../support/waiting.ts";

const BOOT = fileURLToPath(new URL("host/boot", import.meta.url));
const OOPS = /general protection fault|BUG:|Oops:|Kernel panic/;
const LOOPBACK_UDC = "/sys/kernel/config/usb_gadget/loopback/UDC";

export class Guest {
  readonly address: string;
  readonly vudcAddress: string;
  readonly ports: number[];
  readonly #log = Deno.makeTempFileSync({ prefix: "usbip-console-" });
  readonly #process: Deno.ChildProcess;
  #running = true;

  /** Rejects, with what the boot script said, if the guest does not come up. */
  static async boot(ports = freePorts(3)): Promise<Guest> {
    const guest = new Guest(ports);
    try {
      await until(() => !guest.#running || guest.console.includes("HOST READY"), "the Linux host to boot", 600_000);
      if (guest.#running) return guest;
      throw new Error("The Linux host did not boot.");
    } catch (error) {
      const said = guest.console;
      await guest.stop();
      throw new Error(`${(error as Error).message}\n${said}`);
    }
  }

  private constructor(ports: number[]) {
    this.ports = ports;
    [this.address, this.vudcAddress] = ports.map((port) => `127.0.0.1:${port}`);
    // To a file, so that no read is pending while a test's sanitizers watch.
    const args = ["-c", 'exec "$@" >"$0" 2>&1', this.#log, BOOT, ...ports.map(String)];
    this.#process = new Deno.Command("bash", { args, stdin: "null" }).spawn();
    this.#process.status.then(() => this.#running = false);
  }

  get console(): string {
    return Deno.readTextFileSync(this.#log);
  }

  /** Whether the kernel has crashed. */
  get oopsed(): boolean {
    return OOPS.test(this.console);
  }

  /** Runs a script in the guest, and gives its output. */
  async shell(script: string): Promise<string> {
    const connection = await Deno.connect({ hostname: "127.0.0.1", port: this.ports[2] });
    await connection.write(new TextEncoder().encode(`exec 2>&1; ${script}; exit\n`));
    return await new Response(connection.readable).text();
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

  /** As if its cable were pulled: its connections stay open, and nothing is answered. */
  freeze(): void {
    this.#process.kill("SIGSTOP");
  }

  /** As if its power were cut. May be called again. */
  async stop(): Promise<void> {
    if (this.#running) this.#process.kill("SIGKILL");
    await this.#process.status;
    await Deno.remove(this.#log).catch(() => {});
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.stop();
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
