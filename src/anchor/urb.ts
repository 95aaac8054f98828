import type { Completion } from "../support/completion.ts";
import type { Setup } from "../usb/setup.ts";

/** One transfer to make. `buffer` and `data` belong to the URB until it finishes. */
export interface UrbRequest {
  /** The endpoint's address, direction bit included: `0x81`. */
  endpoint: number;
  /** IN: the most bytes to receive, into a fresh buffer of exactly the received size. */
  length?: number;
  /** IN: receive into this buffer, with no allocation. `length` may then limit how much of it is used. */
  buffer?: Uint8Array;
  /** OUT: the bytes to send. They are not copied at the call. */
  data?: Uint8Array;
  /** The setup packet of a control transfer, on endpoint 0. */
  setup?: Setup;
  /** The length of each isochronous packet. The packets lie back to back in `data`. */
  packets?: readonly number[];
  /** IN: finish as `"short"` if fewer bytes come than were asked for. */
  shortNotOk?: boolean;
  /** Bulk OUT: end data that fills whole packets with an empty one. Only Linux servers honour it. */
  zeroPacket?: boolean;
  /** Ends the URB, as `"unlinked"`, when it aborts. If it has aborted already, nothing is sent. */
  signal?: AbortSignal;
  /**
   * Ends the URB, as `"timeout"`, after this many milliseconds. On a Linux server, a read that its timeout or signal
   * ends leaves its transfer pending for the next read: see `keepReads` of `attach`.
   */
  timeout?: number;
  /**
   * For a driver that is closing: once `signal` has aborted, the read takes no more data, however recently it was sent.
   * @internal
   */
  leavesAtOnce?: boolean;
  /**
   * For a control request that the library makes: on a small server it waits until no other is pending.
   * @internal
   */
  inTurn?: boolean;
  /**
   * Runs as the URB finishes: synchronously, like the kernel's handler, but never inside `submit`, `unlink` or `kill`.
   * What it throws is reported as an uncaught error, except for a `"locked"`, `"poisoned"` or `"closed"` refusal.
   */
  onComplete?(completion: Completion, urb: Urb): void;
}

/**
 * One transfer in flight, from `Device.submit` or `Anchor.submit`. It finishes exactly once.
 *
 * A cancel races the transfer. If the transfer wins, the URB finishes with its real result and data. Otherwise the
 * first cancel decides the status, and how much had moved is unknown.
 */
export abstract class Urb {
  /** Resolves when the URB has finished and its handler has run. Never rejects. */
  abstract get done(): Promise<Completion>;

  /** Cancels without waiting, like `usb_unlink_urb`. Does nothing to a URB that is finished or being cancelled. */
  abstract unlink(): void;

  /** Cancels, and resolves as `done` does, like `usb_kill_urb`. */
  abstract kill(): Promise<Completion>;
}
