import { Anchor, type Device } from "../../../mod.ts";
import { NO_BYTES } from "../../support/bytes.ts";
import { checkOptions } from "../../support/checks.ts";
import { DEFAULT_TIMEOUT } from "../../support/limits.ts";
import type { Ask, Request } from "./chip.ts";
import type { WaitOptions } from "./serial_port.ts";

const TIMINGS_KEPT = 8;

/** A port's requests on endpoint 0. Timing them gives the round trip. */
export class ControlPipe {
  readonly #device: Device;
  readonly #anchor = new Anchor();
  #timings: number[] = [];

  constructor(device: Device) {
    this.#device = device;
  }

  /** In milliseconds. The least of the latest, since a device may be slow over a request. */
  get roundTrip(): number {
    return this.#timings.length > 0 ? Math.min(...this.#timings) : 0;
  }

  asker(options: WaitOptions = {}): Ask {
    const { signal, timeout = DEFAULT_TIMEOUT } = checkOptions(options);
    const limits = { signal, timeout, anchor: this.#anchor };
    return async ({ data, length, ...setup }) => {
      const start = performance.now();
      try {
        if (length !== undefined) return await this.#device.controlIn(setup, length, limits);
        await this.#device.controlOut(setup, data, limits);
        return NO_BYTES;
      } finally {
        this.#timings = [performance.now() - start, ...this.#timings].slice(0, TIMINGS_KEPT);
      }
    };
  }

  /** Sends them all at once, since endpoint 0 keeps their order. Settles when all have finished. */
  async send(requests: Request[], options?: WaitOptions): Promise<void> {
    for (const result of await Promise.allSettled(requests.map(this.asker(options)))) {
      if (result.status === "rejected") throw result.reason;
    }
  }

  stop(): Promise<void> {
    return this.#anchor.poison();
  }
}
