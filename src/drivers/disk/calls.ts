import { UsbipError } from "../../../mod.ts";
import { checkDuration, checkOptions, checkSignal } from "../../support/checks.ts";
import { onAbort } from "../../support/on_abort.ts";
import { withDeadline } from "../../support/timers.ts";
import type { BulkOnly, CommandLimits } from "./bulk_only.ts";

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
export class DiskCalls {
  readonly #transport: BulkOnly;
  readonly #pending = new Map<AbortController, Promise<unknown>>();

  constructor(transport: BulkOnly) {
    this.#transport = transport;
  }

  async run<T>(options: DiskCallOptions, work: (limits: CommandLimits) => Promise<T>): Promise<T> {
    const { signal, timeout } = checkOptions(options);
    checkSignal(signal);
    signal?.throwIfAborted();
    const total = checkDuration("timeout", timeout ?? Infinity);
    const stop = new AbortController();
    const stopFollowing = signal && onAbort(signal, () => stop.abort(signal.reason));
    const expired = (): Error => new UsbipError("timeout", `it took more than ${timeout} ms.`);
    const times = { timeout: timeout === undefined ? COMMAND_TIMEOUT : Infinity, deadline: performance.now() + total };
    const result = withDeadline(
      { signal: stop.signal, timeout: total, expired },
      (signal) => this.#transport.turns.run(() => work({ ...times, signal }), signal),
    );
    this.#pending.set(stop, result);
    try {
      return await result;
    } finally {
      this.#pending.delete(stop);
      stopFollowing?.();
    }
  }

  /** Resolves when every call has ended. */
  async abort(reason: Error): Promise<void> {
    for (const controller of this.#pending.keys()) controller.abort(reason);
    await Promise.allSettled(this.#pending.values());
  }
}
