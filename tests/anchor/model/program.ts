// The steps of a random program. Each does one thing to the client, and notes what the contract says must follow.
import assert from "node:assert/strict";
import { setImmediate } from "node:timers/promises";
import { Anchor, type Completion, type Urb } from "../../../mod.ts";
import { attached, LINUX_HOST } from "../../support/scripted_server.ts";
import { VirtualClock } from "../../support/virtual_clock.ts";
import { dataOf, RacyServer, type UnlinkOutcome } from "./racy_server.ts";

export const DEVICES = 2;
export const ANCHORS = 3;
/** No unlink may be held for longer, once the servers answer at once. */
const HOLD_TIME = 1000;

type Kind = "plain" | "resubmits" | "kills" | "times out";

interface Link extends Awaited<ReturnType<typeof attached>> {
  server: RacyServer;
  /** Whether its unlinks are held, as for Linux. */
  isCareful: boolean;
  /** How the program ended it. */
  ended?: string;
  /** What had been delivered but perhaps not yet read when the program closed it. */
  unread: Set<number>;
  /** Its URBs in the order of their first cancels. */
  cancelOrder: number[];
}

interface ModelAnchor {
  real: Anchor;
  members: ModelUrb[];
  poisoned: boolean;
  /** Kills that have not resolved. */
  kills: number;
}

interface ModelUrb {
  id: number;
  real: Urb;
  link: Link;
  completions: Completion[];
  /** The status of the first cancel. */
  cancelledAs?: string;
  cancelledAfterEnd?: boolean;
  expire?(): void;
}

export class Program {
  readonly #clock: VirtualClock;
  readonly #links: Link[];
  readonly #anchors: ModelAnchor[] = Array.from(
    { length: ANCHORS },
    () => ({ real: new Anchor(), members: [], poisoned: false, kills: 0 }),
  );
  readonly #urbs: ModelUrb[] = [];
  /** Failures inside handlers and continuations. */
  readonly #failures: unknown[] = [];
  #waits = 0;
  #readSoFar = new Set<number>();

  /** Device 0 holds its unlinks, and device 1 sends them at once. */
  static async start(): Promise<Program> {
    const clock = new VirtualClock();
    const links = Array.from({ length: DEVICES }, async (_, device): Promise<Link> => {
      const isCareful = device === 0;
      // With no deadline for cancels, so that only a right decision can end one.
      const link = await attached({ cancelTimeout: Infinity, keepReads: 0 }, isCareful ? LINUX_HOST : {});
      return { ...link, isCareful, server: new RacyServer(link.peer), unread: new Set(), cancelOrder: [] };
    });
    return new Program(clock, await Promise.all(links));
  }

  private constructor(clock: VirtualClock, links: Link[]) {
    this.#clock = clock;
    this.#links = links;
  }

  submit(device: number, anchorIndex: number | null, kind: Kind): void {
    const [link, anchor] = [this.#links[device], anchorIndex === null ? undefined : this.#anchors[anchorIndex]];
    const urb = { id: this.#urbs.length + 1, link, completions: [] } as unknown as ModelUrb;
    const onComplete = (completion: Completion) =>
      this.#guarded(() => {
        urb.completions.push(completion);
        this.#unanchor(urb);
        if (kind === "resubmits" && completion.status === "ok") this.submit(device, anchorIndex, kind);
        if (kind === "kills" && anchorIndex !== null) this.killAll(anchorIndex);
      });
    const request = { endpoint: 0x81, length: urb.id, onComplete, timeout: kind === "times out" ? 1e9 : undefined };
    const refusal = anchor?.poisoned ? "poisoned" : anchor?.kills ? "locked" : undefined;
    try {
      urb.expire = timerStartedBy(() =>
        urb.real = anchor?.real.submit(link.device, request) ?? link.device.submit(request)
      );
    } catch (error) {
      return assert.equal((error as { code?: string }).code, refusal ?? (link.ended && "closed"), error as Error);
    }
    assert(!refusal && link.ended !== "close", `a submit got past "${refusal ?? "closed"}"`);
    this.#urbs.push(urb);
    anchor?.members.push(urb);
  }

  async yield(): Promise<void> {
    await setImmediate();
    for (const link of this.#links) {
      const before = link.server.unlinked.length;
      link.server.receive();
      if (link.isCareful) this.#checkNewestFirst(link, before);
    }
    this.#readSoFar = new Set(this.#links.flatMap(({ server }) => [...server.delivered.keys()]));
  }

  /** Lets time pass, up to the next timer. */
  wait(time: number): void {
    this.#clock.step(time);
  }

  complete(device: number, index: number, status: number): void {
    this.#server(device)?.complete(index, status);
  }

  serveUnlink(device: number, outcome: UnlinkOutcome): void {
    this.#server(device)?.serveUnlink(outcome);
  }

  serveProbe(device: number): void {
    this.#server(device)?.serveProbe();
  }

  deliver(device: number, size: number): void {
    this.#server(device)?.deliver(size);
  }

  unlink(index: number): void {
    this.#cancel(this.#pick(index), "unlinked")?.real.unlink();
  }

  kill(index: number): void {
    const urb = this.#cancel(this.#pick(index), "killed");
    if (urb) this.#await(urb.real.kill(), (completion) => assert.deepEqual(urb.completions, [completion]));
  }

  expireTimeout(index: number): void {
    const timed = this.#urbs.filter(({ expire, completions }) => expire && completions.length === 0);
    this.#cancel(timed[index % timed.length], "timeout")?.expire?.();
  }

  add(anchorIndex: number, index: number): void {
    const [anchor, urb] = [this.#anchors[anchorIndex], this.#pick(index)];
    if (!urb) return;
    const holder = this.#anchors.find(({ members }) => members.includes(urb));
    if (holder && holder !== anchor) return assert.throws(() => anchor.real.add(urb.real), { code: "invalid" });
    anchor.real.add(urb.real);
    if (holder || urb.completions.length > 0) return;
    anchor.members.push(urb);
    if (anchor.poisoned || anchor.kills > 0) this.#cancel(urb, "killed");
  }

  delete(anchorIndex: number, index: number): void {
    const [anchor, urb] = [this.#anchors[anchorIndex], this.#pick(index)];
    if (!urb) return;
    assert.equal(anchor.real.delete(urb.real), anchor.members.includes(urb));
    anchor.members = anchor.members.filter((member) => member !== urb);
  }

  take(anchorIndex: number): void {
    const anchor = this.#anchors[anchorIndex];
    assert.equal(anchor.real.take(), anchor.members.shift()?.real);
  }

  scuttle(anchorIndex: number): void {
    this.#anchors[anchorIndex].real.scuttle();
    this.#anchors[anchorIndex].members = [];
  }

  unlinkAll(anchorIndex: number): void {
    const { real, members } = this.#anchors[anchorIndex];
    for (const urb of members.toReversed()) this.#cancel(urb, "unlinked");
    real.unlink();
  }

  killAll(anchorIndex: number, method: "kill" | "poison" = "kill"): void {
    const anchor = this.#anchors[anchorIndex];
    const victims = anchor.members.toReversed();
    for (const urb of victims) this.#cancel(urb, "killed");
    anchor.kills++;
    this.#await(anchor.real[method](), () => {
      anchor.kills--;
      assert.deepEqual(anchor.members, [], "a kill resolved with URBs anchored");
      assert(victims.every(({ completions }) => completions.length === 1), "a kill resolved before a handler ran");
    });
  }

  poison(anchorIndex: number): void {
    this.#anchors[anchorIndex].poisoned = true;
    this.killAll(anchorIndex, "poison");
  }

  unpoison(anchorIndex: number): void {
    this.#anchors[anchorIndex].poisoned = false;
    this.#anchors[anchorIndex].real.unpoison();
  }

  waitEmpty(anchorIndex: number): void {
    const anchor = this.#anchors[anchorIndex];
    this.#await(anchor.real.waitEmpty(), (empty) => assert.deepEqual([empty, anchor.members], [true, []]), false);
  }

  disconnect(device: number, how: "close" | "eof" | "reset"): void {
    const link = this.#links[device];
    if (link.ended) return;
    link.ended = how;
    if (how !== "close") return link.peer.end(how);
    link.unread = new Set(link.server.delivered.keys()).difference(this.#readSoFar);
    this.#await(link.device.close(), () => {});
  }

  checkAnchors(): void {
    if (this.#failures.length > 0) throw this.#failures[0];
    for (const { real, members } of this.#anchors) {
      const ids = [...real].map((urb) => this.#urbs.find((model) => model.real === urb)!.id);
      assert.equal(`${real.size}: ${ids}`, `${members.length}: ${members.map(({ id }) => id)}`);
    }
  }

  async finish(): Promise<void> {
    // First with the connections open: every cancel must end once the servers have answered.
    const deadline = this.#clock.now + HOLD_TIME;
    for (let quietTurns = 0; quietTurns < 4; quietTurns++) {
      await this.yield();
      if (this.#links.filter(({ server, ended }) => !ended && server.catchUp()).length > 0) quietTurns = 0;
      if (quietTurns === 3 && this.#clock.now < deadline && this.#clock.step(deadline - this.#clock.now)) {
        quietTurns = 0;
      }
    }
    assert.equal(this.#waits, 0, "a kill or a close is still waiting");
    for (const { cancelledAs, completions } of this.#urbs) assert(!cancelledAs || completions.length === 1);
    for (const [device, link] of this.#links.entries()) {
      this.disconnect(device, "close");
      assert.equal((await link.device.closed)?.code, link.ended === "close" ? undefined : "closed");
      const { unlinked } = link.server;
      const asCancelled = link.cancelOrder.filter((id) => unlinked.includes(id));
      if (link.isCareful) assert.equal(unlinked.length, asCancelled.length, "a URB that nobody cancelled was unlinked");
      else assert.deepEqual(unlinked, asCancelled, "unlinks are out of order");
    }
    for (const { real } of this.#anchors) assert(await real.waitEmpty());
    for (const urb of this.#urbs) await checkOutcome(urb);
    this.checkAnchors();
  }

  async [Symbol.asyncDispose](): Promise<void> {
    using _clock = this.#clock;
    await Promise.all(this.#links.map(({ device }) => device.close()));
  }

  /** Of two URBs that were cancelled newest first, the older one's unlink never overtakes. */
  #checkNewestFirst({ server: { unlinked }, cancelOrder }: Link, from: number): void {
    unlinked.slice(from).forEach((id, i) => {
      const overtaker = unlinked.slice(0, from + i).find((older) =>
        older < id && cancelOrder.indexOf(id) < cancelOrder.indexOf(older)
      );
      assert.equal(overtaker, undefined, `URB ${id} was unlinked after an older one`);
    });
  }

  #server(device: number): RacyServer | undefined {
    return this.#links[device].ended ? undefined : this.#links[device].server;
  }

  /** Counted from the newest, where the action is. */
  #pick(index: number): ModelUrb | undefined {
    return this.#urbs.at(-1 - index % Math.min(this.#urbs.length, 8));
  }

  #cancel(urb: ModelUrb | undefined, status: string): ModelUrb | undefined {
    if (!urb || urb.cancelledAs || urb.completions.length > 0) return urb;
    urb.cancelledAs = status;
    urb.cancelledAfterEnd = urb.link.ended !== undefined;
    urb.link.cancelOrder.push(urb.id);
    return urb;
  }

  #unanchor(urb: ModelUrb): void {
    for (const anchor of this.#anchors) anchor.members = anchor.members.filter((member) => member !== urb);
  }

  #await<T>(promise: Promise<T>, check: (value: T) => void, mustEnd = true): void {
    this.#waits += Number(mustEnd);
    promise.then((value) => {
      this.#waits -= Number(mustEnd);
      this.#guarded(() => check(value));
    });
  }

  #guarded(work: () => void): void {
    try {
      work();
    } catch (error) {
      this.#failures.push(error);
    }
  }
}

async function checkOutcome({ id, real, link, completions, cancelledAs, cancelledAfterEnd }: ModelUrb): Promise<void> {
  assert.deepEqual(completions, [await real.done], `URB ${id} did not finish exactly once`);
  const [{ status, errno, data }] = completions;
  if (link.server.delivered.has(id) && !(link.unread.has(id) && data.length === 0)) {
    return assert.deepEqual([errno, data], [link.server.delivered.get(id), dataOf(id)], `URB ${id} lost its result`);
  }
  assert.equal(data.length, 0);
  // A cancel that comes after the connection has ended decides nothing.
  if (!(status === "disconnected" && cancelledAfterEnd)) assert.equal(status, cancelledAs ?? "disconnected");
}

/** Runs `work`, and gives a function that fires the timer that it started, so that the program decides when. */
function timerStartedBy(work: () => void): (() => void) | undefined {
  const real = globalThis.setTimeout;
  let callback: (() => void) | undefined;
  globalThis.setTimeout = ((given: () => void, delay: number) => real(callback = given, delay)) as typeof real;
  try {
    work();
  } finally {
    globalThis.setTimeout = real;
  }
  return callback;
}
