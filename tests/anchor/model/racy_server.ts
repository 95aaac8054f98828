// A server whose every step is chosen from outside, among the orders that real servers show.
import assert from "node:assert/strict";
import type { Buffer } from "node:buffer";
import type { Peer } from "../../support/scripted_server.ts";
import { type Command, retSubmit, retUnlink } from "../../support/wire.ts";

export type UnlinkOutcome = "cancel" | "lose the data" | "unlink first" | "withhold";

/** A URB is known by its length, which is its number, and its data says the same. */
export const dataOf = (id: number) => Uint8Array.of(id & 0xff);

export class RacyServer {
  /** The errno of each URB whose RET_SUBMIT has gone to the client whole. */
  readonly delivered = new Map<number, number>();
  /** The URBs that CMD_UNLINKs have named, in order. */
  readonly unlinked: number[] = [];
  readonly #peer: Peer;
  readonly #ids = new Map<number, number>();
  readonly #pending: Command[] = [];
  readonly #unlinks: Command[] = [];
  readonly #probes: Command[] = [];
  readonly #unsent: { bytes: Buffer; onDelivery?(): void }[] = [];

  constructor(peer: Peer) {
    this.#peer = peer;
  }

  receive(): void {
    for (const command of this.#peer.takeArrived()) {
      if (command.kind === "unlink") {
        const id = this.#ids.get(command.target);
        assert(id !== undefined, "a CMD_UNLINK names no CMD_SUBMIT");
        assert(!this.unlinked.includes(id), "a second CMD_UNLINK for one URB");
        this.unlinked.push(id);
        this.#unlinks.push(command);
      } else if (command.endpoint === 0x80) {
        this.#probes.push(command);
      } else {
        assert(![...this.#ids.values()].includes(command.length), "a URB was sent twice");
        this.#ids.set(command.seqnum, command.length);
        this.#pending.push(command);
      }
    }
  }

  complete(index: number, status: number): void {
    const [urb] = this.#pending.splice(index % this.#pending.length, 1);
    if (urb) this.#queueResult(urb, status);
  }

  serveUnlink(outcome: UnlinkOutcome): void {
    const unlink = this.#unlinks.shift();
    if (!unlink) return;
    const at = this.#pending.findIndex(({ seqnum }) => seqnum === unlink.target);
    const urb = at < 0 ? undefined : this.#pending.splice(at, 1)[0];
    if (outcome !== "withhold") {
      this.#unsent.push({ bytes: retUnlink(unlink.seqnum, urb && outcome === "cancel" ? -104 : 0) });
    }
    if (urb && (outcome === "unlink first" || outcome === "withhold")) this.#queueResult(urb, 0);
  }

  serveProbe(): void {
    const probe = this.#probes.shift();
    if (probe) this.#unsent.push({ bytes: retSubmit(probe.seqnum, { data: new Uint8Array(18) }) });
  }

  /** Sends up to `size` bytes as one piece, which may end inside a reply. */
  deliver(size: number): void {
    const parts = [];
    for (let next; size > 0 && (next = this.#unsent[0]); size -= parts.at(-1)!.length) {
      parts.push(next.bytes.subarray(0, size));
      next.bytes = next.bytes.subarray(parts.at(-1)!.length);
      if (next.bytes.length === 0) this.#unsent.shift()!.onDelivery?.();
    }
    this.#peer.send(...parts);
  }

  /** Answers every cancel and probe, and completes nothing. Returns whether there was anything to do. */
  catchUp(): boolean {
    const owed = this.#unlinks.length + this.#probes.length + this.#unsent.length;
    while (this.#unlinks.length > 0) this.serveUnlink("cancel");
    while (this.#probes.length > 0) this.serveProbe();
    this.deliver(Infinity);
    return owed > 0;
  }

  #queueResult({ seqnum, length: id }: Command, status: number): void {
    this.#unsent.push({
      bytes: retSubmit(seqnum, { status, data: dataOf(id) }),
      onDelivery: () => this.delivered.set(id, status),
    });
  }
}
