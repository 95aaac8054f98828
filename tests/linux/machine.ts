// A throwaway Linux under QEMU.
import { fileURLToPath } from "node:url";
import { until } from "../support/waiting.ts";

const OOPS = /general protection fault|BUG:|Oops:|Kernel panic/;

export class Machine {
  readonly #log = Deno.makeTempFileSync({ prefix: "usbip-console-" });
  readonly #process: Deno.ChildProcess;
  readonly #shellPort: number;
  #running = true;

  protected constructor(role: "host" | "client", ports: number[], shellPort: number) {
    const boot = fileURLToPath(new URL(`${role}/boot`, import.meta.url));
    // To a file, so that no read is pending while a test's sanitizers watch.
    const args = ["-c", 'exec "$@" >"$0" 2>&1', this.#log, boot, ...ports.map(String)];
    this.#process = new Deno.Command("bash", { args, stdin: "null" }).spawn();
    this.#process.status.then(() => this.#running = false);
    this.#shellPort = shellPort;
  }

  /** Rejects, with what the boot script said, if the guest does not come up. */
  protected async ready(): Promise<this> {
    try {
      await until(() => !this.#running || this.console.includes(" READY"), "Linux to boot", 600_000);
      if (this.#running) return this;
      throw new Error("Linux did not boot.");
    } catch (error) {
      const said = this.console;
      await this.stop();
      throw new Error(`${(error as Error).message}\n${said}`);
    }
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
    const connection = await Deno.connect({ hostname: "127.0.0.1", port: this.#shellPort });
    await connection.write(new TextEncoder().encode(`exec 2>&1; ${script}; exit\n`));
    return await new Response(connection.readable).text();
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
