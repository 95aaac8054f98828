// An unlink that meets its read completing can crash Linux, and it loses the packets that the read already holds. So a
// read that its timeout or signal ends sends no unlink. It finishes, and its transfer stays for the next read.
//
// That makes two queues for each endpoint: the reads that callers wait for, and the transfers that the server holds.
// They are paired off, oldest first. What the transfers bring goes through `KeptData` to the oldest read.

import type { Leftover } from "../anchor/leftover.ts";
import type { TrackedUrb, UrbHost } from "../anchor/tracked_urb.ts";
import type { Connection } from "../connection/connection.ts";
import { Cancel, type Transfer } from "../connection/transfer.ts";
import { NO_DATA } from "../support/bytes.ts";
import { type Linked, LinkedList } from "../support/linked_list.ts";
import { endpointName } from "../support/text.ts";
import { afterMicrotasks, startTimer, type Timer } from "../support/timers.ts";
import type { Pipe } from "../usb/pipe.ts";
import { Flag } from "../wire/commands.ts";
import { Errno } from "../wire/errno.ts";
import { KeptData, type ReadResult } from "./kept_data.ts";

/** A read that a caller waits for. Once it is abandoned or cancelled, `urb.cancel` has the status that it will get. */
interface WaitingRead extends Linked<WaitingRead> {
  readonly urb: TrackedUrb;
  readonly leavesAtOnce: boolean;
  transfer: ReadTransfer | undefined;
  /** Whether it is to finish now, with data or without. */
  isDue: boolean;
  timer: Timer;
}

/** One CMD_SUBMIT. It is *spare* while no read is paired with it. */
class ReadTransfer implements Transfer, Linked<ReadTransfer> {
  readonly pipe: Pipe;
  readonly flags: number;
  readonly length: number;
  readonly setup = undefined;
  readonly packets = undefined;
  seqnum = 0;
  cancel: Cancel | undefined;
  sentAt = 0;
  older: ReadTransfer | undefined;
  newer: ReadTransfer | undefined;
  read: WaitingRead | undefined;
  /** Set while it is spare. Ends its time as the leftover of a read. */
  release: (() => void) | undefined;
  released: Promise<void> | undefined;
  readonly #endpoint: KeptReads;

  constructor(endpoint: KeptReads, { pipe, flags }: TrackedUrb, length: number) {
    this.pipe = pipe;
    this.flags = flags;
    this.length = length;
    this.#endpoint = endpoint;
  }

  /** Data goes straight into the caller's buffer, unless this transfer fetches only a part of the read. */
  get buffer(): Uint8Array | undefined {
    const urb = this.read?.urb;
    return urb?.length === this.length ? urb.buffer : undefined;
  }

  onSent(): void {
    this.sentAt = performance.now();
  }

  finish(errno: number, _actualLength: number, data: Uint8Array): void {
    // The next read may not mind a short result. One that does will find it short by itself.
    this.#endpoint.onFinished(this, errno === Errno.short && this.flags & Flag.shortNotOk ? 0 : errno, data);
  }
}

/** The reads of one bulk or interrupt endpoint, where a transfer can outlive the read that started it. */
export class KeptReads implements UrbHost {
  readonly #connection: Connection;
  /** How many milliseconds a spare transfer stays. */
  readonly #keepTime: number;
  /** Both are oldest first. */
  readonly #reads = new LinkedList<WaitingRead>();
  readonly #transfers = new LinkedList<ReadTransfer>();
  readonly #data = new KeptData();
  /** Whether each read has a transfer of its own length and nothing else is here. That is the usual, and fast, case. */
  #inStep = true;
  #isSettling = false;
  readonly #becomingDue: WaitingRead[] = [];

  constructor(connection: Connection, keepTime: number) {
    this.#connection = connection;
    this.#keepTime = keepTime;
  }

  get ended(): boolean {
    return !this.#connection.isOpen;
  }

  /** Whether a new read could as well go straight to the connection. */
  get idle(): boolean {
    return this.#inStep && this.#reads.size === 0;
  }

  submit(urb: TrackedUrb, leavesAtOnce: boolean): void {
    const read: WaitingRead = {
      urb,
      leavesAtOnce,
      transfer: undefined,
      isDue: false,
      timer: undefined,
      older: undefined,
      newer: undefined,
    };
    if (this.#inStep) this.#send(read, urb.length);
    else this.#settleSoon();
    this.#reads.add(read);
    urb.hostRecord = read;
  }

  /** The read's timeout has passed, or its signal has aborted. */
  abandon(urb: TrackedUrb, errno: number): void {
    const read = urb.hostRecord as WaitingRead | undefined;
    if (read === undefined || urb.cancel) return;
    const { transfer } = read;
    // The server has not heard of a transfer that is still unsent, so there is nothing to keep.
    if (transfer === undefined || transfer.seqnum === 0) return this.cancel(urb, errno);
    urb.cancel = new Cancel(urb, errno);
    if (read.leavesAtOnce) this.#inStep = false;
    // On a slow link, a short timeout must still bring the data that was waiting in the device.
    const wait = read.leavesAtOnce ? 0 : transfer.sentAt + 2 * this.#connection.roundTrip - performance.now();
    if (wait > 0) read.timer = startTimer(Math.ceil(wait), () => this.#makeDue(read));
    else this.#makeDue(read);
  }

  /** The read is killed or unlinked, which ends its transfer too. */
  cancel(urb: TrackedUrb, errno: number): void {
    const read = urb.hostRecord as WaitingRead | undefined;
    if (read === undefined) return;
    urb.cancel ??= new Cancel(urb, errno);
    if (read.transfer) this.#connection.cancel(read.transfer, urb.cancel.errno);
    else this.#makeDue(read);
  }

  /**
   * Cancels the spare transfers, and then drops the kept data. Gives a promise only if there is something to wait for.
   */
  reset(): Promise<void> | undefined {
    const spare = this.#transfers.toArray().filter(({ read }) => read === undefined).reverse();
    if (spare.length === 0) return void this.dropData();
    for (const transfer of spare) this.#connection.cancel(transfer, Errno.unlinked);
    return Promise.all(spare.map(({ released }) => released)).then(() => this.dropData());
  }

  dropData(): void {
    if (this.#data.empty) return;
    this.#data.clear();
    this.#settleSoon();
  }

  onFinished(transfer: ReadTransfer, errno: number, data: Uint8Array): void {
    const { read, cancel, length, pipe } = transfer;
    this.#transfers.delete(transfer);
    if (this.#inStep) {
      this.#remove(read!);
      return read!.urb.finish(this.#statusAtEnd(read!, errno), data.length, inBuffer(read!.urb, data));
    }

    const wasCutOff = errno === cancel?.errno || (errno === Errno.shutdown && this.ended);
    const isShort = data.length % pipe.maxPacketSize > 0 || (!wasCutOff && (data.length < length || length === 0));
    if (!wasCutOff || data.length > 0) {
      const result = { errno: wasCutOff ? 0 : errno, data: read?.urb.buffer || data === NO_DATA ? data.slice() : data };
      this.#data.add(result, isShort || result.errno !== 0);
    }
    transfer.release?.();
    if (read) {
      read.transfer = undefined;
      read.isDue ||= cancel !== undefined;
    }
    this.#settleSoon();
  }

  /** A read that was abandoned before the connection ended keeps that status. */
  #statusAtEnd({ urb }: WaitingRead, errno: number): number {
    return errno === Errno.shutdown && this.ended ? urb.cancel?.errno ?? errno : errno;
  }

  #send(read: WaitingRead, length: number): void {
    const transfer = new ReadTransfer(this, read.urb, length);
    this.#connection.submit(transfer);
    this.#transfers.add(transfer);
    transfer.read = read;
    read.transfer = transfer;
  }

  #remove(read: WaitingRead): void {
    clearTimeout(read.timer);
    this.#reads.delete(read);
    read.urb.hostRecord = undefined;
  }

  /** Not in a microtask: a handler that submits and cancels again each time would starve the event loop. */
  #makeDue(read: WaitingRead): void {
    if (this.#becomingDue.push(read) > 1) return;
    afterMicrotasks(() => {
      for (const read of this.#becomingDue.splice(0)) read.isDue = true;
      this.#settle();
    });
  }

  #settleSoon(): void {
    this.#inStep = false;
    if (this.#isSettling) return;
    this.#isSettling = true;
    queueMicrotask(() => {
      this.#isSettling = false;
      this.#settle();
    });
  }

  /** Brings the two queues into order. Handlers run last, since they may submit and cancel. */
  #settle(): void {
    const results = this.#takeResults();
    const departed: WaitingRead[] = [];
    for (const read of results.keys()) {
      this.#remove(read);
      if (read.transfer) departed.push(read);
      this.#unpair(read);
    }
    const spare = this.#pairUp();
    for (const transfer of spare.reverse()) if (!transfer.release) this.#leave(transfer, departed.pop()?.urb);
    if (!this.ended) this.#sendMissing(results);
    this.#inStep = !this.#isSettling && this.#data.empty && this.#transfers.size === this.#reads.size &&
      this.#reads.toArray().every((read) => read.transfer?.length === read.urb.length && !isLeaving(read));

    for (const [{ urb }, { errno, data }] of results) urb.finish(errno, data.length, inBuffer(urb, data));
  }

  /** Decides which reads finish now, and how. A read whose transfer is being cancelled waits for that to end. */
  #takeResults(): Map<WaitingRead, ReadResult> {
    const results = new Map<WaitingRead, ReadResult>();
    let mayHaveData = !this.#data.empty;
    // Once a read has waited out its round trips, the abandoned reads behind it have no data to wait for either.
    let isSilent = false;
    for (const read of this.#reads.toArray()) {
      const { urb } = read;
      if (read.transfer?.cancel && !this.ended) {
        mayHaveData = false;
        continue;
      }
      const result = mayHaveData && !isLeaving(read) ? this.#data.take(urb.length, urb.pipe.maxPacketSize) : undefined;
      if (result) results.set(read, result);
      else if (read.isDue || this.ended || (isSilent && urb.cancel)) {
        isSilent ||= read.transfer !== undefined && !isLeaving(read);
        results.set(read, { errno: urb.cancel?.errno ?? Errno.shutdown, data: NO_DATA });
      } else if (!isLeaving(read)) mayHaveData = false;
    }
    return results;
  }

  /** Gives the oldest transfer to the oldest read, and so on. Returns the transfers that are left over. */
  #pairUp(): ReadTransfer[] {
    const transfers = this.#transfers.toArray().filter(({ cancel }) => !cancel);
    const reads = this.#reads.toArray().filter(wantsTransfer);
    const [oldest] = reads;
    if (oldest && transfers.length > 0 && !fits(transfers[0], oldest.urb.length - this.#data.size)) {
      this.#cancelMisfits(transfers, oldest);
      return [];
    }
    reads.forEach((read, i) => read.transfer !== transfers[i] && this.#unpair(read));
    reads.slice(0, transfers.length).forEach((read, i) => {
      transfers[i].release?.();
      transfers[i].read = read;
      read.transfer = transfers[i];
    });
    return transfers.slice(reads.length);
  }

  /** The oldest transfer would not end where `oldest` must. Those behind it go too, or they would come first. */
  #cancelMisfits(transfers: ReadTransfer[], oldest: WaitingRead): void {
    const { pipe, length } = oldest.urb;
    this.#connection.log(
      `endpoint ${endpointName(pipe.address)}: a read of ${length} bytes cannot take over the kept transfer of ` +
        `${transfers[0].length}, so that is unlinked`,
    );
    for (const transfer of transfers.reverse()) {
      const { read } = transfer;
      if (read) this.#unpair(read);
      if (!transfer.release) this.#leave(transfer, (read ?? oldest).urb);
      this.#connection.cancel(transfer, Errno.unlinked);
    }
  }

  /** Sends transfers for the reads that have none, as far as it is sure that each would serve its own read. */
  #sendMissing(results: Map<WaitingRead, ReadResult>): void {
    // A transfer that is being cancelled may yet bring data, which belongs to the oldest read.
    if (this.#transfers.toArray().some(({ read }) => read === undefined)) return;
    let received = this.#data.size;
    for (const read of this.#reads.toArray()) {
      if (!wantsTransfer(read) && !read.transfer) continue;
      const missing = read.urb.length - received;
      if (received > 0 && missing <= 0) return;
      received = 0;
      try {
        if (read.transfer === undefined) this.#send(read, missing);
        else if (read.transfer.length !== missing) return;
      } catch {
        // The connection holds as many transfers as it can.
        this.#remove(read);
        results.set(read, { errno: Errno.invalid, data: NO_DATA });
      }
    }
  }

  #unpair(read: WaitingRead): void {
    const { transfer } = read;
    if (transfer === undefined) return;
    if (transfer.buffer) this.#connection.releaseBuffer(transfer);
    read.transfer = transfer.read = undefined;
  }

  /** Makes a spare transfer the leftover of `urb` and of its anchor, and starts the time for which it is kept. */
  #leave(transfer: ReadTransfer, urb: TrackedUrb | undefined): void {
    const { promise: released, resolve } = Promise.withResolvers<void>();
    const leftover: Leftover = { transfer, released, cancel: () => this.#connection.cancel(transfer, Errno.unlinked) };
    const timer = startTimer(this.#keepTime, leftover.cancel);
    const list = urb?.list;
    list?.leftovers.add(leftover);
    if (urb) urb.leftover = leftover;
    transfer.released = released;
    transfer.release = () => {
      transfer.release = undefined;
      clearTimeout(timer);
      list?.leftovers.delete(leftover);
      if (urb?.leftover === leftover) urb.leftover = undefined;
      resolve();
    };
  }
}

/** Whether a read that still needs `missing` bytes ends at the same packet if `transfer` fetches for it. */
function fits({ length, pipe }: ReadTransfer, missing: number): boolean {
  return length === missing || (length > 0 && length < missing && length % pipe.maxPacketSize === 0);
}

/** A read that has been ended gets no transfer that it did not have, and one that is being killed keeps its own. */
function wantsTransfer({ urb, transfer }: WaitingRead): boolean {
  return transfer ? !transfer.cancel : !urb.cancel;
}

function isLeaving({ urb, leavesAtOnce }: WaitingRead): boolean {
  return leavesAtOnce && urb.cancel !== undefined;
}

/** A caller's buffer that has been detached or has shrunk is passed over, as it is for any other URB. */
function inBuffer({ buffer, length }: TrackedUrb, data: Uint8Array): Uint8Array {
  if (buffer === undefined || buffer.length < length || data === NO_DATA || data.buffer === buffer.buffer) return data;
  buffer.set(data);
  return buffer.subarray(0, data.length);
}
