import { TrackedUrb, type UrbHost } from "../anchor/tracked_urb.ts";
import type { UrbRequest } from "../anchor/urb.ts";
import { Cancel, type Transfer } from "../connection/transfer.ts";
import { NO_DATA } from "../support/bytes.ts";
import { CONTROL_OUT } from "../usb/pipe.ts";
import type { Submission } from "../wire/commands.ts";

const NOTHING: Submission = {
  pipe: CONTROL_OUT,
  flags: 0,
  length: 0,
  setup: undefined,
  packets: undefined,
  buffer: undefined,
};

/**
 * Held by a read or a write while it goes in pieces, so that no other call's data comes between them. The calls that
 * wait get it in the order in which they came.
 */
export class EndpointLock implements UrbHost {
  readonly ended = false;
  readonly #waiting = new Set<Transfer>();
  #held = false;
  #passing = false;

  get held(): boolean {
    return this.#held;
  }

  /** The lock must be free. */
  take(): void {
    this.#held = true;
  }

  /**
   * Waits for the lock. The wait is a URB that is never sent, so that anchors, signals and timeouts can end it. If it
   * finishes as `"ok"`, its handler holds the lock.
   */
  wait(onComplete: UrbRequest["onComplete"]): TrackedUrb {
    const waiter = new TrackedUrb(this, NOTHING, onComplete);
    this.#waiting.add(waiter);
    return waiter;
  }

  cancel(waiter: Transfer, errno: number): void {
    if (!this.#waiting.delete(waiter)) return;
    waiter.cancel = new Cancel(waiter, errno);
    queueMicrotask(() => waiter.finish(errno, 0, NO_DATA));
  }

  /** Passes the lock to the call that has waited longest. */
  release(): void {
    this.#held = false;
    // A call of one piece releases the lock from inside its handler. A long queue of them must not grow the stack.
    if (this.#passing) return;
    this.#passing = true;
    for (const waiter of this.#waiting) {
      this.#waiting.delete(waiter);
      this.#held = true;
      waiter.finish(0, 0, NO_DATA);
      if (this.#held) break;
    }
    this.#passing = false;
  }
}
