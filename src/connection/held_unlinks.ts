import { endpointName } from "../support/text.ts";
import { startTimer, type Timer } from "../support/timers.ts";
import { IN } from "../usb/setup.ts";
import type { Activity, EndpointActivity } from "./activity.ts";
import type { LinkState } from "./link_state.ts";
import type { Cancel, Transfer } from "./transfer.ts";

// Times are in milliseconds.

/** Silence that counts as quiet once a probe has shown that the server is keeping up. Also the shortest round. */
const QUIET_TIME = 20;
/** With no probe, an endpoint counts as idle after this much silence and two round trips. */
const IDLE_TIME = 200;
/** After this long, a queue that does not move is unlinked whether it is quiet or not. */
const HOLD_LIMIT = 700;
/** How long a probe is waited for, while nothing else explains its delay. */
const PROBE_PATIENCE = 500;
/**
 * `JITTER` is how late a server may act on a command. `UNLINK_TIME` is how long a slow server takes for each unlink.
 */
const JITTER = 10;
const UNLINK_TIME = 0.1;
/** The data is assumed to be able to flow this many times faster than it was measured to. */
const SPEED_UP = 2;
/** A flow of this many bytes in a millisecond, or of one completion in each, is enough to delay a probe's reply. */
const HEAVY_FLOW = 1000;

/** What {@linkcode HeldUnlinks} needs of its connection. */
export interface HoldLinks {
  readonly activity: Activity;
  /** Replaces every figure for silence, and the endpoint's pace. */
  readonly quietTime: number | undefined;
  readonly cancelTimeout: number;
  readonly link: LinkState;
  /** The transfers that the server has been sent and has not answered, oldest first. */
  pending(): Transfer[];
  /** Sends a harmless request, and calls back if it is answered. */
  probe(onReply: () => void): Transfer | undefined;
  unlink(cancel: Cancel): void;
  log(message: string): void;
}

/** The endpoint as it was at the end of a round. */
interface RoundSnapshot {
  readonly at: number;
  readonly completions: number;
  readonly head: Transfer;
}

/**
 * One endpoint's unlinks, held back while they could meet their URBs completing, which crashes Linux.
 *
 * Only URBs near the head of the queue can complete soon. So while data flows, the tail is unlinked in rounds, and the
 * head is left to finish by itself. Once the endpoint is quiet, all the rest go.
 *
 * Silence alone proves little, since the link or either end may be lagging. So each round ends with a probe, whose
 * reply comes behind every completion up to then, and after the server has worked through the round's unlinks.
 */
export class HeldUnlinks {
  readonly #address: number;
  readonly #links: HoldLinks;
  readonly #endpoint: EndpointActivity;
  /** With the time at which each was made, oldest first. */
  readonly #held = new Map<Cancel, number>();
  #timer: Timer;
  /** Ends the round under way, if its probe is answered. */
  #onProbeReply: (() => void) | undefined;
  #last: RoundSnapshot | undefined;
  /** Until this time, the device may still answer something that was written just before the cancel. */
  #answerDueAt = -Infinity;

  constructor(address: number, links: HoldLinks) {
    this.#address = address;
    this.#links = links;
    this.#endpoint = links.activity.of(address);
  }

  add(cancel: Cancel): void {
    if (this.#held.set(cancel, performance.now()).size > 1) return;
    // A timer, so that replies which wait in the socket are read first.
    this.#after(0, () => {
      if (this.#address & IN) this.#answerDueAt = this.#links.activity.wroteAt + QUIET_TIME;
      if (this.#isIdle()) return this.#unlinkAll();
      const name = endpointName(this.#address);
      this.#links.log(
        `endpoint ${name} was just active, so cancels are held until it is quiet (${this.#held.size} held)`,
      );
      this.#startRound();
    });
  }

  delete(cancel: Cancel): void {
    if (this.#held.delete(cancel) && this.#held.size === 0) this.stop();
  }

  stop(): void {
    clearTimeout(this.#timer);
    this.#onProbeReply = this.#last = undefined;
  }

  #after(delay: number, step: () => void): void {
    clearTimeout(this.#timer);
    this.#timer = startTimer(Math.max(delay, 0), step);
  }

  #startRound(): void {
    const { link, cancelTimeout } = this.#links;
    const startedAt = performance.now();
    const wasUnderWay = !link.hasReceived(this.#endpoint.newestSent);
    const onReply = this.#onProbeReply = (): void => {
      if (this.#onProbeReply !== onReply) return;
      // Behind a backlog, the submits may have reached the server only now.
      const isLate = performance.now() - startedAt > link.roundTrip + JITTER;
      if (wasUnderWay && isLate) this.#endpoint.activeAt = performance.now();
      this.#endRound(startedAt, this.#quietAt(QUIET_TIME) <= startedAt);
    };
    const probe = this.#canProbe() ? this.#links.probe(onReply) : undefined;
    const patience = (probe ? PROBE_PATIENCE : QUIET_TIME) + link.roundTrip;
    const wait = (delay: number, heard = link.bytesHeard, completions = this.#endpoint.completions): void =>
      this.#after(delay, () => {
        const flow = Math.max((link.bytesHeard - heard) / HEAVY_FLOW, this.#endpoint.completions - completions) / delay;
        // A reply that has stopped halfway is no reason to wait: the server may have died in the middle of it.
        const isLinkBusy = (link.arriving !== undefined && link.bytesHeard > heard) || flow >= 1;
        if (probe && isLinkBusy && !link.hasReceived(probe.seqnum)) wait(patience);
        else this.#endRound(performance.now() - link.roundTrip, this.#isIdle());
      });
    wait(patience + (probe ? Math.min(this.#sendingTime(), cancelTimeout) : 0));
  }

  /**
   * Decides which unlinks can go now. Every completion has been seen that happened before the server got a command
   * sent at `knownAt`.
   */
  #endRound(knownAt: number, isQuiet: boolean): void {
    const now = performance.now();
    const { roundTrip } = this.#links.link;
    const [last, queue, [heldSince]] = [this.#last, this.#queue(), this.#held.values()];
    const isStill = last?.head === queue[0];
    const limit = heldSince + HOLD_LIMIT;
    this.#onProbeReply = undefined;
    this.#last = { at: now, completions: this.#endpoint.completions, head: queue[0] };
    // If the queue has not moved, the next round waits until the silence has lasted long enough to count.
    const rest = isStill ? Math.min(this.#quietAt(QUIET_TIME), limit) - now : 0;
    this.#after(Math.max(rest, QUIET_TIME - roundTrip), () => this.#startRound());

    if (isQuiet || (isStill && now >= limit)) return this.#unlinkAll();
    if (!last) return;
    const measured = (this.#endpoint.completions - last.completions) / Math.max(knownAt - last.at + roundTrip, 1);
    const rate = SPEED_UP * Math.max(measured, this.#endpoint.rateAt(now));
    const spare = 1 + Math.max(reach(queue.length, rate, now - knownAt + JITTER), this.#endpoint.burstAt(now));
    this.#unlink(queue.slice(spare).flatMap(({ cancel }) => cancel ?? []));
  }

  #unlinkAll(): void {
    this.#unlink([...this.#held.keys()]);
  }

  /** Newest first, so that removing one URB never lets the server start a later one. */
  #unlink(cancels: Cancel[]): void {
    for (const cancel of cancels.sort((a, b) => b.target - a.target | 0)) {
      this.delete(cancel);
      this.#links.unlink(cancel);
    }
  }

  /** The endpoint's URBs as the server has them, less those whose unlinks are on their way. */
  #queue(): Transfer[] {
    return this.#pendingOn(this.#endpoint).filter(({ cancel }) => !cancel || this.#held.has(cancel));
  }

  #pendingOn(endpoint: EndpointActivity): Transfer[] {
    return this.#links.pending().filter(({ pipe }) => this.#links.activity.of(pipe.address) === endpoint);
  }

  /** A probe is a control transfer, and would only wait behind one that hangs. */
  #canProbe(): boolean {
    const control = this.#links.activity.of(0);
    if (control === this.#endpoint) return false;
    return performance.now() - control.activeAt < IDLE_TIME || this.#pendingOn(control).length === 0;
  }

  #isIdle(): boolean {
    const { link } = this.#links;
    // While a long reply is arriving, this endpoint's completions may be queued behind it.
    if (link.arriving !== undefined && !link.hasReceived(this.#endpoint.newestSent)) return false;
    return this.#quietAt(IDLE_TIME + 2 * link.roundTrip) + this.#sendingTime() <= performance.now();
  }

  /** When the endpoint will be quiet, if nothing more happens. */
  #quietAt(silence: number): number {
    const { quietTime } = this.#links;
    const { activeAt, overdueAt } = this.#endpoint;
    return quietTime === undefined ? Math.max(activeAt + silence, overdueAt, this.#answerDueAt) : activeAt + quietTime;
  }

  /** How long the written data that may be ahead of the endpoint's submits could take to reach the server. */
  #sendingTime(): number {
    const { activity: { newestWrite }, link } = this.#links;
    const hasArrived = newestWrite === 0 || link.hasReceived(newestWrite) ||
      link.hasReceived(this.#endpoint.newestSent);
    return hasArrived ? 0 : link.sendingTime();
  }
}

/**
 * How many of a queue's oldest URBs the flow could reach before their unlinks do. It takes `rate` in a millisecond, has
 * a `lead` in time, and moves on while the server unlinks the others.
 */
function reach(length: number, rate: number, lead: number): number {
  return Math.ceil(rate * (lead + length * UNLINK_TIME) / (1 + rate * UNLINK_TIME));
}
