import { viewOf } from "../support/bytes.ts";
import { Queue } from "../support/queue.ts";
import { afterMicrotasks } from "../support/timers.ts";
import { checkWritten, type Transport } from "../transport/transport.ts";
import { IN } from "../usb/setup.ts";
import {
  encodePacketTable,
  HEADER_SIZE,
  START_FRAME_MARK,
  START_FRAME_OFFSET,
  writeSubmit,
  writeUnlink,
} from "../wire/commands.ts";
import type { Activity } from "./activity.ts";
import type { SequenceTable } from "./sequence_table.ts";
import type { Cancel, Transfer } from "./transfer.ts";

/**
 * This is just under two TCP segments on loopback. With a power of two, each write would end in a tiny third segment,
 * which costs a third of the speed.
 */
const BUFFER_SIZE = 120 << 10;
/**
 * After this many small writes, the next waits until no code is ready to run. A stream submits once in every few
 * microtasks, and would otherwise pay for a system call with each transfer.
 */
const EAGER_WRITES = 2;

/** What an {@linkcode Outbox} needs of its connection. */
export interface OutboxLinks {
  readonly transport: Transport;
  readonly table: SequenceTable<Transfer | Cancel>;
  readonly deviceId: number;
  readonly activity: Activity | undefined;
  readonly marksFirstSubmit?: boolean;
  onError(error: unknown): void;
}

/**
 * Gathers commands into as few writes as possible, one in flight at a time.
 *
 * A command gets its sequence number and its bytes only as it goes into a write. Until then it costs no memory here,
 * and a transfer can be cancelled without the server's help.
 */
export class Outbox {
  /** Counts the writes that an unlink has had to wait for. */
  writesAheadOfUnlinks = 0;
  readonly #links: OutboxLinks;
  readonly #submits = new Queue<Transfer>();
  readonly #unlinks = new Queue<Cancel>();
  /** The rest of a command whose header has gone into a write. */
  readonly #body = new Queue<Uint8Array>();
  #bodyOffset = 0;
  /** How many of `#submits` are cancelled. */
  #withdrawn = 0;
  readonly #buffer = new Uint8Array(BUFFER_SIZE);
  readonly #view = viewOf(this.#buffer);
  #busy = false;
  #stopped = false;
  /** Writes in a row, since the last read, that did not fill the buffer. */
  #smallWrites = 0;
  /**
   * Counts the replies since the last read or write. The handler of each will probably submit again, and the next
   * write waits to carry those submits too.
   */
  #replies = 0;
  #marksNext: boolean;

  constructor(links: OutboxLinks) {
    this.#links = links;
    this.#marksNext = links.marksFirstSubmit ?? false;
  }

  submit(transfer: Transfer): void {
    this.#submits.push(transfer);
    if (!this.#busy) this.#schedule();
  }

  /** Unlinks overtake waiting submits, so that a backlog of data cannot delay a cancel. */
  unlink(cancel: Cancel): void {
    this.#unlinks.push(cancel);
    if (!this.#busy) this.#schedule();
  }

  /** Called when the socket has been read. Commands that are submitted in answer to that data go out at once. */
  noteRead(): void {
    this.#smallWrites = this.#replies = 0;
  }

  noteReply(): void {
    this.#replies++;
  }

  /** One of the waiting transfers has been cancelled. Such transfers must not pile up behind a blocked write. */
  noteWithdrawn(): void {
    if (++this.#withdrawn * 2 <= this.#submits.size) return;
    for (const transfer of this.#takeUnsent()) this.#submits.push(transfer);
  }

  /** Writes no more, and returns the transfers that were waiting. */
  stop(): Transfer[] {
    this.#stopped = true;
    this.#unlinks.takeAll();
    this.#body.takeAll();
    return this.#takeUnsent();
  }

  #takeUnsent(): Transfer[] {
    this.#withdrawn = 0;
    return this.#submits.takeAll().filter(({ cancel }) => cancel === undefined);
  }

  #schedule(): void {
    this.#busy = true;
    void this.#flush();
  }

  async #flush(): Promise<void> {
    // Lets the code that queued this command, and every continuation that is ready, queue theirs.
    await undefined;
    try {
      while (this.#submits.size + this.#unlinks.size + this.#body.size > 0) {
        const moreAreDue = this.#submits.size < this.#replies && this.#unlinks.size === 0;
        if (moreAreDue || this.#smallWrites >= EAGER_WRITES) await new Promise<void>(afterMicrotasks);
        this.#replies = 0;
        const size = this.#gather();
        this.#smallWrites = size < BUFFER_SIZE ? this.#smallWrites + 1 : 0;
        for (let at = 0; at < size && !this.#stopped;) {
          at += checkWritten(await this.#links.transport.write(this.#buffer.subarray(at, size)));
          if (this.#unlinks.size > 0) this.writesAheadOfUnlinks++;
        }
      }
      this.#busy = false;
    } catch (error) {
      this.#links.onError(error);
    }
  }

  /** Fills the buffer from its start, and returns how far. */
  #gather(): number {
    const { table, deviceId, activity } = this.#links;
    activity?.readClock();
    let at = this.#gatherBody(0);
    while (at + HEADER_SIZE <= BUFFER_SIZE && this.#unlinks.size > 0) {
      const cancel = this.#unlinks.shift()!;
      if (cancel.transfer === undefined) continue;
      writeUnlink(this.#view, at, cancel.seqnum = table.add(cancel), deviceId, cancel.target);
      at += HEADER_SIZE;
    }
    while (at + HEADER_SIZE <= BUFFER_SIZE && this.#submits.size > 0) {
      const transfer = this.#submits.shift()!;
      if (transfer.cancel === undefined) at = this.#gatherSubmit(transfer, at);
      else this.#withdrawn--;
    }
    return at;
  }

  #gatherSubmit(transfer: Transfer, start: number): number {
    const { pipe, buffer, length, packets } = transfer;
    writeSubmit(this.#view, start, transfer.seqnum = this.#links.table.add(transfer), this.#links.deviceId, transfer);
    if (this.#marksNext) this.#markSubmit(start);
    this.#links.activity?.noteSent(transfer);
    transfer.onSent?.();
    const at = start + HEADER_SIZE;
    if (!(pipe.address & IN) && length > 0) {
      if (buffer!.length !== length) throw new Error("the data of a pending URB was detached or resized");
      if (packets === undefined && at + length <= BUFFER_SIZE) {
        this.#buffer.set(buffer!, at);
        return at + length;
      }
      this.#body.push(buffer!);
    }
    if (packets !== undefined) this.#body.push(encodePacketTable(packets));
    return this.#gatherBody(at);
  }

  #markSubmit(at: number): void {
    this.#marksNext = false;
    this.#view.setInt32(at + START_FRAME_OFFSET, START_FRAME_MARK);
  }

  /** Returns with the body used up or the buffer full. */
  #gatherBody(at: number): number {
    while (this.#body.size > 0 && at < BUFFER_SIZE) {
      const part = this.#body.peek()!;
      const size = Math.min(part.length - this.#bodyOffset, BUFFER_SIZE - at);
      this.#buffer.set(part.subarray(this.#bodyOffset, this.#bodyOffset += size), at);
      at += size;
      if (this.#bodyOffset < part.length) break;
      this.#body.shift();
      this.#bodyOffset = 0;
    }
    return at;
  }
}
