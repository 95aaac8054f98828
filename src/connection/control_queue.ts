import type { Transfer } from "./transfer.ts";

/** What a control transfer must wait for before it is sent. */
export interface Turn {
  /** Unless the server bears pipelining, it waits until no other control transfer is pending. */
  readonly inTurn?: boolean;
  /** It waits for this, which must not reject. Later requests wait behind it, so that the caller's order is kept. */
  readonly after?: Promise<unknown>;
  /** A probe may pass a request that waits for `after`, since it may be what that wait depends on. */
  readonly isProbe?: boolean;
}

interface Waiting extends Turn {
  isBlocked: boolean;
}

/**
 * Holds control transfers back until they may be sent.
 *
 * Linux's client never has two of its own control requests pending. Many emulators rely on that: they pass each SETUP
 * straight to the firmware, where a second one cuts the first short.
 */
export class ControlQueue {
  #pipelining: boolean;
  readonly #send: (transfer: Transfer) => void;
  readonly #waiting = new Map<Transfer, Waiting>();
  readonly #pending = new Set<Transfer>();

  constructor(pipelining: boolean, send: (transfer: Transfer) => void) {
    this.#pipelining = pipelining;
    this.#send = send;
  }

  get pipelining(): boolean {
    return this.#pipelining;
  }

  /** What is pending now is not waited for, since a server that is found not to bear pipelining may have dropped it. */
  set pipelining(value: boolean) {
    this.#pipelining = value;
    this.#pending.clear();
  }

  add(transfer: Transfer, turn: Turn = {}): void {
    const waiting = { ...turn, isBlocked: turn.after !== undefined };
    this.#waiting.set(transfer, waiting);
    turn.after?.then(() => {
      waiting.isBlocked = false;
      this.sendReady();
    });
    this.sendReady();
  }

  /** `transfer` has finished. */
  delete(transfer: Transfer): void {
    this.#waiting.delete(transfer);
    this.#pending.delete(transfer);
    this.sendReady();
  }

  sendReady(): void {
    let isOrderHeld = false;
    for (const [transfer, { inTurn, isBlocked, isProbe }] of this.#waiting) {
      if (transfer.cancel) continue;
      isOrderHeld ||= isBlocked;
      if ((isOrderHeld && !isProbe) || (inTurn && this.#isBusy())) continue;
      this.#waiting.delete(transfer);
      this.#pending.add(transfer);
      this.#send(transfer);
    }
  }

  /** Sends no more, and returns the transfers that were waiting. */
  stop(): Transfer[] {
    const unsent = [...this.#waiting.keys()].filter(({ cancel }) => !cancel);
    this.#waiting.clear();
    return unsent;
  }

  /** A transfer whose unlink is on its way does not count. The server may never answer it, and a probe must pass. */
  #isBusy(): boolean {
    if (this.#pipelining) return false;
    for (const { cancel } of this.#pending) if (!cancel?.batch) return true;
    return false;
  }
}
