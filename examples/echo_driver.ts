// A driver that suspends, resumes and disconnects as a kernel driver does, for a loopback device.
// deno run --allow-net examples/echo_driver.ts SERVER
import { Anchor, attach, type Completion, type Device } from "@usbip/client";

const READS_IN_FLIGHT = 4;

export class EchoDriver {
  readonly #device: Device;
  readonly #onText: (text: string) => void;
  readonly #reads = new Anchor();
  readonly #writes = new Anchor();

  constructor(device: Device, onText: (text: string) => void) {
    this.#device = device;
    this.#onText = onText;
    this.resume();
  }

  async send(text: string): Promise<void> {
    await this.#device.write(0x02, new TextEncoder().encode(text), { anchor: this.#writes });
  }

  /** Gives the writes a second to finish. When it resolves, no I/O is left and no handler will run. */
  async suspend(): Promise<void> {
    if (!await this.#writes.waitEmpty(1000)) await this.#writes.kill();
    await this.#reads.kill();
  }

  resume(): void {
    while (this.#reads.size < READS_IN_FLIGHT) this.#read();
  }

  /** For good: every later call is refused. */
  async disconnect(): Promise<void> {
    await this.suspend();
    await Promise.all([this.#reads.poison(), this.#writes.poison()]);
  }

  #read(): void {
    this.#reads.submit(this.#device, { endpoint: 0x81, length: 512, onComplete: (done) => this.#received(done) });
  }

  #received({ status, data }: Completion): void {
    if (data.length > 0) this.#onText(new TextDecoder().decode(data));
    // While the anchor is being stopped this is refused, which quietly ends the loop.
    if (status === "ok") this.#read();
  }
}

if (import.meta.main) {
  await using device = await attach(Deno.args[0] ?? "localhost", { vendorId: 0x1209, productId: 0x0002 });
  let heard = Promise.withResolvers<string>();
  const driver = new EchoDriver(device, (text) => heard.resolve(text));

  await driver.send("one");
  console.log("running:", await heard.promise);

  await driver.suspend();
  heard = Promise.withResolvers();
  await driver.send("two");
  driver.resume();
  console.log("resumed:", await heard.promise);

  await driver.disconnect();
  await driver.send("three").catch((error) => console.log("disconnected:", error.code));
}
