import { Anchor, type Device, UsbipError } from "../../../mod.ts";
import { NO_BYTES } from "../../support/bytes.ts";
import { checkOptions } from "../../support/checks.ts";
import { hasStatus } from "../../support/errors.ts";
import { DEFAULT_TIMEOUT } from "../../support/limits.ts";
import { hex } from "../../support/text.ts";
import type { Ask, ControlCommand } from "./chip.ts";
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

  /** In milliseconds. It is the shortest of the latest timings, since a device may take its time over some requests. */
  get roundTrip(): number {
    return this.#timings.length > 0 ? Math.min(...this.#timings) : 0;
  }

  asker(options: WaitOptions = {}): Ask {
    const { signal, timeout = DEFAULT_TIMEOUT } = checkOptions(options);
    const limits = { signal, timeout, anchor: this.#anchor, inTurn: true };
    return async ({ data, length, isOptional, ...setup }) => {
      const start = performance.now();
      let answer: Uint8Array = NO_BYTES;
      try {
        if (length === undefined) await this.#device.controlOut(setup, data, limits);
        else answer = await this.#device.controlIn(setup, length, limits);
        this.#timings = [performance.now() - start, ...this.#timings].slice(0, TIMINGS_KEPT);
      } catch (error) {
        // A refusal is an answer, and took a round trip like any other.
        if (hasStatus(error, "stall") && this.#timings.length === 0) this.#timings = [performance.now() - start];
        if (!isOptional || !hasStatus(error, "stall", "error")) throw error;
      }
      if (length === undefined || isOptional || answer.length > 0) return answer;
      const { busId } = this.#device.info;
      throw new UsbipError("protocol", `${busId} gave an empty answer to request 0x${hex(setup.request, 2)}.`);
    };
  }

  /** Submits them all at once, since endpoint 0 keeps their order. Settles when all have finished. */
  async send(requests: ControlCommand[], options?: WaitOptions): Promise<void> {
    for (const result of await Promise.allSettled(requests.map(this.asker(options)))) {
      if (result.status === "rejected") throw result.reason;
    }
  }

  stop(): Promise<void> {
    return this.#anchor.poison();
  }
}
