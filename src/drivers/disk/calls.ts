import { UsbipError } from "../../../mod.ts";
import { checkDuration, checkOptions, checkSignal } from "../../support/checks.ts";
import { startTimer } from "../../support/timers.ts";
import type { BulkOnly, Limits } from "./bulk_only.ts";

/** As in Linux. */
const COMMAND_TIMEOUT = 30_000;

/** Ways to end a call early. Either kills the command in flight, and resets the disk. */
export interface DiskCallOptions {
  /** Cancels the call, which rejects with the signal's reason. */
  signal?: AbortSignal;
  /** Milliseconds for the whole call, its wait for earlier calls included. Without it, each command has 30 s. */
  timeout?: number;
}

/** The calls on one disk, which run in the order in which they were made. */
export class Calls {
  readonly #transport: BulkOnly;
  readonly #pending = new Map<AbortController, Promise<unknown>>();

  constructor(transport: BulkOnly) {
    this.#transport = transport;
  }

  async run<T>(options: DiskCallOptions, work: (limits: Limits) => Promise<T>): Promise<T> {
    const { signal, timeout } = checkOptions(options);
    checkSignal(signal);
    signal?.throwIfAborted();
    const controller = new AbortController();
    const follow = (): void => controller.abort(signal?.reason);
    const expire = (): void => controller.abort(new UsbipError("timeout", `it took more than ${timeout} ms.`));
    const timer = startTimer(checkDuration("timeout", timeout ?? Infinity), expire);
    signal?.addEventListener("abort", follow);
    const limits = { signal: controller.signal, timeout: timeout === undefined ? COMMAND_TIMEOUT : Infinity };
    const result = this.#transport.inTurn(controller.signal, () => work(limits));
    this.#pending.set(controller, result);
    try {
      return await result;
    } finally {
      this.#pending.delete(controller);
      signal?.removeEventListener("abort", follow);
      clearTimeout(timer);
    }
  }

  /** Resolves when every call has ended. */
  async abort(reason: Error): Promise<void> {
    for (const controller of this.#pending.keys()) controller.abort(reason);
    await Promise.allSettled(this.#pending.values());
  }
}
