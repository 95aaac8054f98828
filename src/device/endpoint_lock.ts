import { TrackedUrb, type UrbHost } from "../anchor/tracked_urb.ts";
import type { UrbRequest } from "../anchor/urb.ts";
import { Cancel } from "../connection/cancel.ts";
import type { Transfer } from "../connection/transfer.ts";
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

/** The calls on one endpoint. While one of them goes in pieces the others wait, so that their data does not mix. */
export class EndpointLock implements UrbHost {
  readonly ended = false;
  readonly #waiting = new Set<Transfer>();
  #held = false;
  #passing = false;

  get held(): boolean {
    return this.#held;
  }

  /** The lock must be free. */
  hold(): void {
    this.#held = true;
  }

  /**
   * A place in the queue. It is a URB that is never sent, so that anchors, signals and timeouts reach a call that waits.
   * If it finishes as `"ok"`, its handler holds the lock.
   */
  join(onComplete: UrbRequest["onComplete"]): TrackedUrb {
    const place = new TrackedUrb(this, NOTHING, onComplete);
    this.#waiting.add(place);
    return place;
  }

  cancel(place: Transfer, errno: number): void {
    if (!this.#waiting.delete(place)) return;
    place.cancel = new Cancel(place, errno);
    queueMicrotask(() => place.finish(errno, 0, NO_DATA));
  }

  release(): void {
    this.#held = false;
    // A call of one piece releases the lock from inside its handler. A long queue of them must not grow the stack.
    if (this.#passing) return;
    this.#passing = true;
    for (const place of this.#waiting) {
      this.#waiting.delete(place);
      this.#held = true;
      place.finish(0, 0, NO_DATA);
      if (this.#held) break;
    }
    this.#passing = false;
  }
}
