import { type Advice, withAdvice } from "../support/advice.ts";
import { NO_DATA, sum, viewOf } from "../support/bytes.ts";
import { type ErrorCode, messageOf, UsbipError } from "../support/errors.ts";
import { MAX_PENDING_URBS } from "../support/limits.ts";
import { startTimer, type Timer } from "../support/timers.ts";
import { checkRead, closeQuietly, type Transport } from "../transport/transport.ts";
import { DescriptorType, DEVICE_DESCRIPTOR_SIZE } from "../usb/descriptors.ts";
import { getDescriptor, IN } from "../usb/setup.ts";
import { controlRead, HEADER_SIZE, START_FRAME_MARK } from "../wire/commands.ts";
import { Errno } from "../wire/errno.ts";
import { type Framing, type PacketReply, type ReplyHandler, ReplyParser } from "../wire/reply_parser.ts";
import { Activity } from "./activity.ts";
import { Canceller } from "./canceller.ts";
import { ControlQueue, type Turn } from "./control_queue.ts";
import { KeepAlive } from "./keep_alive.ts";
import type { LinkState } from "./link_state.ts";
import { Outbox } from "./outbox.ts";
import { readScheduler } from "./read_scheduler.ts";
import { SequenceTable } from "./sequence_table.ts";
import { type Cancel, isCancel, isTransfer, type Transfer, type TransferObserver } from "./transfer.ts";

const READ_SIZE = 112 << 10;
/** After a failed write, how long the replies that are already on their way get to be read. */
const LAST_READ_TIME = 500;
/** A server that leaves this many probes unanswered will answer no more of them. */
const MAX_PROBES = 1024;
/** The one request that every server and device answers, and that changes nothing. */
const PROBE = controlRead(getDescriptor(DescriptorType.device), DEVICE_DESCRIPTOR_SIZE);

/** Bytes in a millisecond: 1 Mbit/s. Written data is taken to travel no faster until a reply proves that it has. */
const SLOW_LINK = 125;

export interface ConnectionOptions {
  /** The device and its server, for messages. */
  readonly name: string;
  readonly deviceId: number;
  readonly cancelTimeout: number;
  readonly keepAlive?: number;
  /** 0 for no care in cancelling. Left out, it follows the link and each endpoint's pace. */
  readonly quietTime?: number;
  /**
   * Whether the server bears more than Linux's client asks of it. With `"if-linux"` the first request carries a mark,
   * and the server's reply decides.
   */
  readonly pipelining?: boolean | "if-linux";
  /** Added to the error if the connection is lost. */
  readonly adviceIfLost?: Advice;
  readonly log?: (message: string) => void;
  readonly observer?: TransferObserver;
  readonly firstSeqnum?: number;
}

/** Carries the transfers of one imported device, and sees to it that each finishes exactly once. */
export class Connection implements ReplyHandler, LinkState {
  readonly name: string;
  /** Tells the user's `log` of a decision. */
  readonly log: (message: string) => void;
  bytesHeard = 0;
  readonly #transport: Transport;
  readonly #table: SequenceTable<Transfer | Cancel>;
  readonly #outbox: Outbox;
  readonly #parser = new ReplyParser(this);
  readonly #canceller: Canceller;
  readonly #controlQueue: ControlQueue;
  readonly #adviceIfLost: Advice | undefined;
  readonly #activity: Activity | undefined;
  readonly #keepAlive: KeepAlive | undefined;
  readonly #observer: TransferObserver | undefined;
  readonly #closed = Promise.withResolvers<UsbipError | undefined>();
  #state: "open" | "closing" | "closed" = "open";
  #cause: UsbipError | undefined;
  #lastReadTimer: Timer;
  /** Unfinished transfers, probes included. */
  #pending = 0;
  #probes = 0;
  #awaitsMark: boolean;
  #newestAnswered: number;
  /** The control transfer whose round trip is being measured. */
  #timed: { transfer: Transfer; since: number } | undefined;
  #roundTrip: number | undefined;

  constructor(transport: Transport, options: ConnectionOptions) {
    const { deviceId, cancelTimeout: timeout, keepAlive: interval, quietTime } = options;
    const activity = this.#activity = quietTime === 0 ? undefined : new Activity();
    const table = this.#table = new SequenceTable(options.firstSeqnum);
    const probe = (onReply?: () => void): Transfer | undefined => this.#probe(onReply);
    const silent = (what: string) => (): void =>
      this.#fail(
        "timeout",
        `the server did not answer ${what} within ${timeout} ms. It may have crashed: see its log.`,
      );
    this.name = options.name;
    this.#newestAnswered = (options.firstSeqnum ?? 1) - 1;
    this.#transport = transport;
    this.#observer = options.observer;
    this.log = (message) => options.log?.(`${this.name}: ${message}`);
    this.#adviceIfLost = options.adviceIfLost;
    this.#awaitsMark = options.pipelining === "if-linux";
    this.#outbox = new Outbox({
      transport,
      table,
      deviceId,
      activity,
      marksFirstSubmit: this.#awaitsMark,
      onError: (error) => this.#onWriteError(error),
    });
    this.#controlQueue = new ControlQueue(options.pipelining === true, (transfer) => {
      this.#timed ??= { transfer, since: performance.now() };
      this.#outbox.submit(transfer);
    });
    this.#canceller = new Canceller({
      table,
      outbox: this.#outbox,
      link: this,
      activity,
      quietTime,
      cancelTimeout: timeout,
      probe,
      finish: (transfer, errno) => this.#finish(transfer, errno, 0, NO_DATA),
      onUnlink: () => this.#controlQueue.sendReady(),
      log: this.log,
      giveUp: silent("a cancel"),
    });
    this.#keepAlive = interval
      ? new KeepAlive({ interval, timeout, probe, giveUp: silent("a keep-alive") })
      : undefined;
    readScheduler.addConnection();
    void this.#receive();
  }

  /** Resolves when the last transfer has finished, with the cause unless that was `close`. */
  get closed(): Promise<UsbipError | undefined> {
    return this.#closed.promise;
  }

  /** Why the connection has ended, unless that was `close`. */
  get cause(): UsbipError | undefined {
    return this.#cause;
  }

  /** Whether the transfers that finish now do so because the connection has ended. */
  get ended(): boolean {
    return this.#state === "closed";
  }

  /** Whether transfers can be submitted. */
  get isOpen(): boolean {
    return this.#state === "open";
  }

  /** Whether the server bears more than Linux's client asks of it, such as control requests that overlap. */
  get pipelining(): boolean {
    return this.#controlQueue.pipelining;
  }

  set pipelining(value: boolean) {
    this.#controlQueue.pipelining = value;
  }

  /** The least time that a control transfer has taken, in milliseconds. */
  get roundTrip(): number {
    return this.#roundTrip ?? 0;
  }

  get arriving(): number | undefined {
    return this.#parser.arriving;
  }

  hasReceived(seqnum: number): boolean {
    return seqnum !== 0 && (this.#newestAnswered - seqnum | 0) >= 0;
  }

  sendingTime(): number {
    const unconfirmed = this.#table.filter(isTransfer).filter(({ pipe, seqnum }) =>
      !(pipe.address & IN) && !this.hasReceived(seqnum)
    );
    return sum(unconfirmed.map(({ length }) => length)) / SLOW_LINK;
  }

  /** From now on, no reply to `transfer` is written into the buffer that it has had. */
  releaseBuffer(transfer: Transfer): void {
    this.#parser.releaseBuffer(transfer.seqnum);
  }

  /** Throws unless transfers can be submitted. */
  checkOpen(): void {
    if (this.#state !== "open") throw this.refusal();
  }

  /** The error for a submit once the connection has ended. */
  refusal(): UsbipError {
    const cause = this.#cause;
    return withAdvice(
      new UsbipError("closed", cause?.message ?? `${this.name} is closed. Attach it again.`, cause && { cause }),
      cause && this.#adviceIfLost,
    );
  }

  /** `transfer` is a control transfer with a timeout of its own, which a keep-alive must not cut short. */
  allowTimeFor(transfer: Transfer): void {
    this.#keepAlive?.slowControlTransfers.add(transfer);
  }

  /** The connection must be open. Only a control transfer has a `turn`. */
  submit(transfer: Transfer, turn?: Turn): void {
    if (this.#pending - this.#probes >= MAX_PENDING_URBS) {
      throw new UsbipError("invalid", `${this.name} has ${MAX_PENDING_URBS} URBs pending, which is the limit.`);
    }
    this.#enqueue(transfer, turn);
  }

  /** `transfer` must be unfinished. Only its first cancel counts. */
  cancel(transfer: Transfer, errno: number): void {
    if (transfer.cancel === undefined && this.#state === "open") this.#canceller.cancel(transfer, errno);
  }

  /** Sends no unlinks: a server ends the URBs of a connection that closes. */
  close(cause?: UsbipError): void {
    if (this.#state !== "open") return;
    this.#state = "closing";
    this.#cause = cause;
    readScheduler.removeConnection();
    this.#keepAlive?.stop();
    clearTimeout(this.#lastReadTimer);
    const unsent = [...this.#outbox.stop(), ...this.#controlQueue.stop()];
    closeQuietly(this.#transport);
    // The transfers finish in a microtask. So no handler runs inside `close`, and replies that have been read are
    // delivered first.
    queueMicrotask(() => {
      this.#state = "closed";
      const unfinished = [...this.#table.filter(isTransfer), ...this.#canceller.stop(), ...unsent];
      this.#table.clear();
      for (const transfer of unfinished) this.#finish(transfer, transfer.cancel?.errno ?? Errno.shutdown, 0, NO_DATA);
      this.#closed.resolve(cause);
    });
  }

  framingOf(seqnum: number): Framing | undefined {
    const entry = this.#table.get(seqnum);
    return entry !== undefined && isCancel(entry) && entry.target !== seqnum ? undefined : entry;
  }

  onSubmitReply(seqnum: number, errno: number, actualLength: number, data: Uint8Array, packets?: PacketReply[]): void {
    const transfer = this.#table.get(seqnum);
    // A late reply to a cancelled transfer, which was forgotten while the data was arriving.
    if (transfer === undefined) return;
    this.#table.delete(seqnum);
    if (isCancel(transfer)) return;
    if (!this.hasReceived(seqnum)) this.#newestAnswered = seqnum;
    this.#activity?.noteCompleted(transfer);
    this.#outbox.noteReply();
    if (this.#timed?.transfer === transfer) {
      this.#roundTrip = Math.min(this.#roundTrip ?? Infinity, performance.now() - this.#timed.since);
    }
    if (this.#awaitsMark) {
      this.#awaitsMark = false;
      this.pipelining = this.#parser.startFrame === START_FRAME_MARK;
    }
    if (transfer.cancel !== undefined) {
      this.#canceller.onSubmitReply(transfer.cancel);
      // Some servers confirm a cancel this way.
      if (errno === Errno.unlinked || errno === Errno.killed) errno = transfer.cancel.errno;
    }
    this.#finish(transfer, errno, actualLength, data, packets);
  }

  onUnlinkReply(seqnum: number, errno: number): void {
    this.#canceller.onUnlinkReply(seqnum, errno);
  }

  #enqueue(transfer: Transfer, turn?: Turn): void {
    this.#pending++;
    this.#observer?.submitted(transfer);
    if (transfer.setup === undefined) this.#outbox.submit(transfer);
    else this.#controlQueue.add(transfer, turn);
  }

  #finish(transfer: Transfer, errno: number, actualLength: number, data: Uint8Array, packets?: PacketReply[]): void {
    this.#pending--;
    if (this.#timed?.transfer === transfer) this.#timed = undefined;
    this.#observer?.finished(transfer, errno, actualLength, data, packets);
    if (transfer.setup !== undefined) {
      this.#keepAlive?.slowControlTransfers.delete(transfer);
      this.#controlQueue.delete(transfer);
    }
    transfer.finish(errno, actualLength, data, packets);
  }

  #probe(onReply?: () => void): Transfer | undefined {
    if (this.#state !== "open" || this.#probes === MAX_PROBES) return undefined;
    this.#probes++;
    const finish = (_errno: number, actualLength: number): void => {
      this.#probes--;
      this.bytesHeard -= HEADER_SIZE + actualLength;
      if (this.#state === "open") onReply?.();
    };
    const probe: Transfer = { ...PROBE, seqnum: 0, cancel: undefined, finish };
    this.#enqueue(probe, { inTurn: true, isProbe: true });
    return probe;
  }

  async #receive(): Promise<void> {
    const buffer = new Uint8Array(READ_SIZE);
    const view = viewOf(buffer);
    try {
      while (this.#state === "open") {
        const size = checkRead(await this.#transport.read(buffer), buffer);
        if (size === null) return this.#fail("closed", "the server closed the connection. Was the device unplugged?");
        if (this.#state !== "open") return;
        this.bytesHeard += size;
        this.#activity?.readClock();
        this.#keepAlive?.heard();
        this.#outbox.noteRead();
        this.#parser.push(view, size);
        // One microtask for the code that awaited these replies, and one for the outbox to write what it submits.
        // Starting the next read first would keep the server waiting.
        await undefined;
        await readScheduler.nextRead();
      }
    } catch (error) {
      if (error instanceof UsbipError) this.#fail(error.code, error.message);
      else this.#fail("closed", `the connection failed (${messageOf(error)}).`, error);
    }
  }

  /**
   * A failed write does not end the connection at once. The reader normally meets the same fault, after it has
   * delivered the replies that are already on their way.
   */
  #onWriteError(error: unknown): void {
    if (this.#state !== "open") return;
    const fail = (): void => this.#fail("closed", `sending failed (${messageOf(error)}).`, error);
    this.#lastReadTimer = startTimer(LAST_READ_TIME, fail);
  }

  #fail(code: ErrorCode, reason: string, cause?: unknown): void {
    const advice = this.#adviceIfLost;
    const message = `Lost ${this.name}: ${reason}${advice ? ` ${advice.text}.` : ""}`;
    this.close(withAdvice(new UsbipError(code, message, cause === undefined ? undefined : { cause }), advice));
  }
}
