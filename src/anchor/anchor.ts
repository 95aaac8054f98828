import { checkDuration, invalid, quoted } from "../support/checks.ts";
import { UsbipError } from "../support/errors.ts";
import { afterMicrotasks, startTimer } from "../support/timers.ts";
import { Errno } from "../wire/errno.ts";
import { cancelLeftovers } from "./leftover.ts";
import { TrackedUrb } from "./tracked_urb.ts";
import type { Urb, UrbRequest } from "./urb.ts";
import { UrbList } from "./urb_list.ts";

const DEFAULT_QUIET_TIME = 100;

/**
 * A set of URBs in flight, from any number of devices, so that a driver can cease all I/O and know that it has.
 *
 * @example
 * ```ts
 * import { Anchor, attach } from "@usbip/client";
 * import { loopbackDevice, serve } from "@usbip/client/testing";
 * import assert from "node:assert/strict";
 *
 * await using server = serve([loopbackDevice()]);
 * await server.ready;
 * await using device = await attach(server.address, "1-1");
 *
 * const reads = new Anchor();
 * const urbs = Array.from({ length: 64 }, () => reads.submit(device, { endpoint: 0x81, length: 512 }));
 * await reads.kill();
 *
 * assert(reads.empty);
 * assert.equal((await urbs[0].done).status, "killed");
 * ```
 */
export class Anchor implements Iterable<Urb>, AsyncDisposable {
  readonly #urbs = new UrbList<TrackedUrb>(() => this.#checkIdleSoon());
  #poisoned = false;
  /** Held by `kill`, `poison` and `drain` across their waiting. */
  #lock: PromiseWithResolvers<void> | undefined;
  /** URBs that were unanchored under the lock, and that it still waits for. */
  readonly #strays = new Set<TrackedUrb>();
  readonly #emptyWaiters = new Set<(empty: boolean) => void>();
  #checkScheduled = false;

  /** Whether no URB is anchored. Inside a handler this can be true just before a resubmit; `waitEmpty` cannot. */
  get empty(): boolean {
    return this.#urbs.size === 0;
  }

  /** How many URBs are anchored. */
  get size(): number {
    return this.#urbs.size;
  }

  /** The URBs that are anchored at the call, oldest first. */
  [Symbol.iterator](): IterableIterator<Urb> {
    return this.#urbs.toArray().values();
  }

  /**
   * Submits and anchors as one step. The URB leaves the anchor by itself when it finishes.
   *
   * @throws {UsbipError} `"poisoned"`, `"locked"` or whatever `Device.submit` throws. Then nothing was sent and no
   * handler runs.
   */
  submit(device: { submit(request: UrbRequest): Urb }, request: UrbRequest): Urb {
    if (this.#poisoned) throw new UsbipError("poisoned", "The anchor is poisoned. Call unpoison() to use it again.");
    if (this.#lock) throw new UsbipError("locked", "The anchor's URBs are being killed. Await that, then submit.");
    if (device?.submit === undefined) throw invalid(`Anchor.submit takes a device first, not ${quoted(device)}.`);
    const urb = device.submit(request) as TrackedUrb;
    this.#urbs.add(urb);
    return urb;
  }

  /**
   * Anchors a URB in flight, like `usb_anchor_urb`. A finished URB is ignored, and one that another anchor holds is
   * refused. On a locked or poisoned anchor the URB is killed.
   *
   * @throws {UsbipError} `"invalid"` if another anchor holds the URB.
   */
  add(urb: Urb): void {
    if (!(urb instanceof TrackedUrb)) throw invalid(`Only a Urb can be anchored, not ${quoted(urb)}.`);
    if (urb.finished || urb.list === this.#urbs) return;
    if (urb.list) throw invalid("The URB is on another anchor. Delete it from that one first.");
    this.#urbs.add(urb);
    if (this.#lock || this.#poisoned) urb.cancelAs(Errno.killed);
  }

  /** Unanchors a URB, which runs on, like `usb_unanchor_urb`. Returns whether it was anchored here. */
  delete(urb: Urb): boolean {
    if (!(urb instanceof TrackedUrb) || urb.list !== this.#urbs) return false;
    if (this.#lock && urb.cancel) this.#followStray(urb);
    this.#urbs.delete(urb);
    return true;
  }

  /** Unanchors and returns the oldest URB, which runs on, like `usb_get_from_anchor`. */
  take(): Urb | undefined {
    const urb = this.#urbs.oldest;
    if (urb) this.delete(urb);
    return urb;
  }

  /** Unanchors every URB and cancels none, like `usb_scuttle_anchored_urbs`. */
  scuttle(): void {
    while (this.#urbs.newest) this.delete(this.#urbs.newest);
    if (!this.#lock) this.#urbs.leftovers.clear();
  }

  /** Cancels every URB, newest first, without waiting. They stay anchored until they finish. */
  unlink(): void {
    this.#cancelAll(Errno.unlinked);
  }

  /**
   * Cancels every URB, newest first, like `usb_kill_anchored_urbs`. Resolves when all have finished and their handlers
   * have run. Until then `submit` throws `"locked"`, so no resubmit can outrun it.
   *
   * Idle URBs take one round trip. On a Linux server, those that are about to complete are left to do so, and keep
   * their results. A transfer that one of the anchor's reads left with the server, when it timed out, is cancelled too.
   */
  kill(): Promise<void> {
    const unlocked = this.#takeLock();
    this.#cancelAll(Errno.killed);
    return unlocked;
  }

  /**
   * Stops with no loss where the URBs are bound to finish. Takes the lock as `kill` does, lets the URBs finish by
   * themselves, and kills those that are left once `quietTime` milliseconds (100) pass in which none has finished.
   *
   * @throws {UsbipError} `"invalid"` for a time that is not a number of milliseconds.
   */
  async drain(quietTime: number = DEFAULT_QUIET_TIME): Promise<void> {
    checkDuration("The quiet time", quietTime);
    const unlocked = this.#takeLock();
    for (let before = Infinity; this.size < before;) {
      before = this.size;
      await this.waitEmpty(quietTime);
      // The anchor may be in use again already.
      if (this.#lock?.promise !== unlocked) return;
    }
    await this.kill();
  }

  /** Kills every URB and refuses every later `submit`, like `usb_poison_anchored_urbs`. */
  poison(): Promise<void> {
    this.#poisoned = true;
    return this.kill();
  }

  /** Accepts submits again, once any kill has ended. */
  unpoison(): void {
    this.#poisoned = false;
  }

  /**
   * Resolves `true` once the anchor is empty and nothing is about to resubmit, or `false` after `timeout`
   * milliseconds, like `usb_wait_anchor_empty_timeout`. Cancels nothing.
   *
   * @throws {UsbipError} `"invalid"` for a time that is not a number of milliseconds.
   */
  waitEmpty(timeout: number = Infinity): Promise<boolean> {
    return new Promise((resolve) => {
      const settle = (empty: boolean): void => {
        clearTimeout(timer);
        this.#emptyWaiters.delete(settle);
        resolve(empty);
      };
      const timer = startTimer(checkDuration("timeout", timeout), () => settle(this.empty));
      this.#emptyWaiters.add(settle);
      this.#checkIdleSoon();
    });
  }

  /** Poisons the anchor. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.poison();
  }

  /** Newest first, so that removing one URB never lets the server start a later one. */
  #cancelAll(errno: number): void {
    cancelLeftovers(this.#urbs.leftovers);
    for (let urb = this.#urbs.newest; urb; urb = urb.older) urb.cancelAs(errno);
  }

  #takeLock(): Promise<void> {
    this.#lock ??= Promise.withResolvers();
    this.#checkIdleSoon();
    return this.#lock.promise;
  }

  #followStray(urb: TrackedUrb): void {
    this.#strays.add(urb);
    urb.done.then(() => {
      this.#strays.delete(urb);
      this.#checkIdleSoon();
    });
  }

  /** I/O has not ceased while the server holds a transfer that one of the anchor's reads left behind. */
  #endLeftovers(): void {
    const leftovers = [...this.#urbs.leftovers];
    cancelLeftovers(leftovers);
    Promise.all(leftovers.map(({ released }) => released)).then(() => this.#checkIdleSoon());
  }

  /**
   * An empty anchor is idle only if it is still empty after the code that awaited its last URB has run. Looking no
   * sooner is what leaves no gap between a completion and its resubmit.
   */
  #checkIdleSoon(): void {
    if (this.#checkScheduled || !this.empty || (!this.#lock && this.#emptyWaiters.size === 0)) return;
    this.#checkScheduled = true;
    afterMicrotasks(() => {
      this.#checkScheduled = false;
      if (!this.empty) return;
      if (this.#lock && this.#urbs.leftovers.size > 0) this.#endLeftovers();
      else if (this.#strays.size === 0) {
        this.#lock?.resolve();
        this.#lock = undefined;
      }
      for (const settle of this.#emptyWaiters) settle(true);
    });
  }
}
