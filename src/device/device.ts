import { TrackedUrb } from "../anchor/tracked_urb.ts";
import type { Urb, UrbRequest } from "../anchor/urb.ts";
import type { Connection } from "../connection/connection.ts";
import { checkDuration, checkInteger, checkOptions, invalid, quoted } from "../support/checks.ts";
import type { Completion } from "../support/completion.ts";
import { inContext, type UsbipError } from "../support/errors.ts";
import { DEFAULT_TIMEOUT } from "../support/limits.ts";
import type {
  AlternateDescriptor,
  ConfigurationDescriptor,
  DeviceDescriptor,
  EndpointDescriptor,
} from "../usb/descriptors.ts";
import { clearHalt, type Setup } from "../usb/setup.ts";
import type { Submission } from "../wire/commands.ts";
import type { ExportedDevice } from "../wire/operations.ts";
import { serverTraits } from "../wire/server_traits.ts";
import { checkRequest, type RequestRules } from "./check_request.ts";
import { EndpointLock } from "./endpoint_lock.ts";
import { type Change, EndpointTable } from "./endpoint_table.ts";
import { KeptEndpoints } from "./kept_endpoints.ts";
import { readableStream } from "./readable_stream.ts";
import { transferInPieces } from "./split_transfer.ts";
import { StateChange } from "./state_change.ts";
import {
  inWholePackets,
  planReadable,
  planWritable,
  type ReadableOptions,
  type StreamLinks,
  type WritableOptions,
} from "./streams.ts";
import { type StringOptions, StringReader } from "./string_reader.ts";
import { checkTransferOptions, transferError, type TransferOptions } from "./transfer_calls.ts";
import { writableStream } from "./writable_stream.ts";

/**
 * What `attach` has learnt from a device.
 * @internal
 */
export interface Enumeration {
  readonly descriptor: DeviceDescriptor;
  readonly configurations: readonly ConfigurationDescriptor[];
  /** The value of the configuration that is selected already. */
  readonly selected: number | undefined;
  /** If it was asked for, and came at the first try. */
  readonly serialNumber: string | undefined;
  /** Whether control requests were sent together, and all got their answers. */
  readonly takesRequestsTogether: boolean;
}

/**
 * What `attach` builds a device from.
 * @internal
 */
export interface DeviceParts extends Enumeration {
  readonly connection: Connection;
  readonly info: ExportedDevice;
  readonly maxTransferSize: number;
  readonly unlinksAtOnce: boolean;
  readonly keepReads: number;
  /** Resolves after `connection.closed`, once all else that the device holds is released. */
  readonly closed: Promise<UsbipError | undefined>;
}

/**
 * An imported USB device, from `attach`. An endpoint is named by its address, direction bit included: `0x81`.
 *
 * Calls that await a transfer reject with a `TransferError` unless its status is `"ok"`. A request that would upset
 * the server is refused as `"invalid"` before a byte is sent.
 */
export class Device implements AsyncDisposable {
  /** The server's record of the device, from the import. */
  readonly info: ExportedDevice;
  /** The device descriptor. */
  readonly descriptor: DeviceDescriptor;
  /** Every configuration that could be read. */
  readonly configurations: readonly ConfigurationDescriptor[];
  /** The most bytes in one URB, as given to `attach`. */
  readonly maxTransferSize: number;
  /** Resolves once every URB has finished for good: with the cause, or `undefined` after `close`. Never rejects. */
  readonly closed: Promise<UsbipError | undefined>;
  /**
   * See `readsSerialNumber` of `attach`.
   * @internal
   */
  readonly serialNumberAtImport: string | undefined;

  readonly #connection: Connection;
  readonly #table: EndpointTable;
  readonly #rules: RequestRules;
  readonly #streamLinks: StreamLinks;
  readonly #strings: StringReader;
  readonly #kept: KeptEndpoints;
  readonly #closeListeners = new Set<(refusal: unknown) => void>();
  /** By address, for the endpoints that have had a call in pieces. */
  readonly #locks = new Map<number, EndpointLock>();

  /**
   * Use `attach`.
   * @internal
   */
  constructor(parts: DeviceParts) {
    const { connection, info, descriptor, configurations, selected, maxTransferSize, closed } = parts;
    this.info = info;
    this.descriptor = descriptor;
    this.configurations = configurations;
    this.maxTransferSize = maxTransferSize;
    this.closed = closed;
    this.serialNumberAtImport = parts.serialNumber;
    this.#connection = connection;
    this.#table = new EndpointTable(configurations, info);
    if (selected !== undefined) this.#table.assumeConfiguration(selected);
    this.#rules = { endpoints: this.#table, maxTransferSize, server: serverTraits(info) };
    this.#strings = new StringReader(this.#controlInTurn.bind(this), parts.takesRequestsTogether);
    this.#kept = new KeptEndpoints(connection, this.#table, parts.keepReads);
    this.#streamLinks = { device: this, connection, unlinksAtOnce: parts.unlinksAtOnce };
    connection.closed.then(() => this.#closeListeners.forEach((listener) => listener(connection.refusal())));
  }

  /** The configuration that this client has selected, if any. */
  get configuration(): ConfigurationDescriptor | undefined {
    return this.#table.configuration;
  }

  /** The active alternate setting of each interface. */
  get alternates(): readonly AlternateDescriptor[] {
    return this.#table.settings;
  }

  /** The endpoints of the active alternate settings. */
  get endpoints(): readonly EndpointDescriptor[] {
    return this.#table.endpoints;
  }

  /** The least time that a control request has taken, in milliseconds: about the link's round trip. */
  get roundTrip(): number {
    return this.#connection.roundTrip;
  }

  /** Whether the server is asked for more than Linux's client would ask of it. See `pipelining` of `attach`. */
  get pipelining(): boolean {
    return this.#connection.pipelining;
  }

  /**
   * What a submit would throw because the device is closed or gone, if it is.
   * @internal
   */
  get refusal(): UsbipError | undefined {
    return this.#connection.isOpen ? undefined : this.#connection.refusal();
  }

  /**
   * Calls back with what a submit would throw when the device closes or is lost, before `closed` resolves. Returns a
   * function that undoes this.
   * @internal
   */
  onClose(listener: (refusal: unknown) => void): () => void {
    this.#closeListeners.add(listener);
    return () => this.#closeListeners.delete(listener);
  }

  /**
   * Tells the `log` of `attach` what a driver has decided.
   * @internal
   */
  log(message: string): void {
    this.#connection.log(message);
  }

  /**
   * Drops what kept transfers have received, for a driver that has purged its chip.
   * @internal
   */
  dropKeptData(endpoint: number): void {
    this.#kept.dropData(endpoint);
  }

  /**
   * Starts a transfer. If it throws, nothing was sent and no handler runs.
   *
   * @throws {UsbipError} `"invalid"` for a request that must not be sent; `"closed"`.
   */
  submit(request: UrbRequest): Urb {
    this.#connection.checkOpen();
    let submission: Submission;
    let change: Change | undefined;
    try {
      submission = checkRequest(request, this.#rules);
      change = submission.setup && this.#table.changeOf(submission.setup);
    } catch (error) {
      throw typeof request === "object" && request
        ? this.#refusal(error)
        : invalid(`${quoted(request)} is no request.`);
    }
    const { onComplete, signal, timeout } = request;
    const keptReads = this.#kept.hostFor(submission, request);
    const handler = change ? this.#following(change, onComplete) : onComplete;
    const urb = new TrackedUrb(keptReads ?? this.#connection, submission, handler);
    if (keptReads) keptReads.submit(urb, request.leavesAtOnce ?? false);
    else if (!submission.setup) this.#connection.submit(urb);
    else {
      const after = signal?.aborted ? undefined : this.#kept.prepareFor(submission.setup);
      this.#connection.submit(urb, { inTurn: request.inTurn, after });
    }
    if (change) this.#table.begin(change);
    if (submission.setup && timeout !== undefined && timeout !== Infinity) this.#connection.allowTimeFor(urb);
    if (signal !== undefined || timeout !== undefined) urb.watch(signal, timeout);
    return urb;
  }

  /**
   * Reads up to `length` bytes from a bulk or interrupt endpoint; a short packet ends it sooner. Ask for whole packets.
   * More than `maxTransferSize` is read in pieces, and an error's completion holds what had come before it.
   *
   * @throws {TransferError} Unless the status is `"ok"`.
   * @throws {UsbipError} `"invalid"` for a request that must not be sent; `"closed"`.
   */
  async read(endpoint: number, length: number, options: TransferOptions = {}): Promise<Uint8Array> {
    const completion = await this.#start({ endpoint, length }, Number.isSafeInteger(length) ? length : 0, options);
    if (completion.status === "ok") return completion.data;
    throw transferError(this.#connection, { endpoint }, completion, options.signal);
  }

  /**
   * Writes to a bulk or interrupt endpoint, and gives the number of bytes written. Leave `data` unchanged until then.
   * More than `maxTransferSize` is written in pieces, and an error's completion counts what had gone before it.
   *
   * @throws {TransferError} Unless the status is `"ok"`.
   * @throws {UsbipError} `"invalid"` for a request that must not be sent; `"closed"`.
   */
  async write(endpoint: number, data: Uint8Array, options: TransferOptions = {}): Promise<number> {
    const total = data instanceof Uint8Array ? data.length : 0;
    const completion = await this.#start({ endpoint, data: data ?? null }, total, options);
    if (completion.status === "ok") return completion.actualLength;
    throw transferError(this.#connection, { endpoint }, completion, options.signal);
  }

  /**
   * Makes a control request that reads up to `length` bytes.
   *
   * @throws {TransferError} Unless the status is `"ok"`.
   * @throws {UsbipError} `"invalid"` for a request that must not be sent; `"closed"`.
   */
  async controlIn(setup: Setup, length: number, options: TransferOptions = {}): Promise<Uint8Array> {
    return (await this.#control({ endpoint: 0, setup, length }, options)).data;
  }

  /**
   * Makes a control request that sends `data`, or nothing, and gives the number of bytes sent.
   *
   * @throws {TransferError} Unless the status is `"ok"`.
   * @throws {UsbipError} `"invalid"` for a request that must not be sent; `"closed"`.
   */
  async controlOut(setup: Setup, data?: Uint8Array, options: TransferOptions = {}): Promise<number> {
    return (await this.#control({ endpoint: 0, setup, data: data ?? new Uint8Array() }, options))
      .actualLength;
  }

  /**
   * Streams an IN endpoint, starting at once. Chunks come in order, and all that arrived is read before an error. On an
   * isochronous endpoint each chunk is one interval's packet, which may be empty. Cancelling kills the transfers in
   * flight, discards what was read ahead, and resolves when I/O has ceased.
   *
   * @throws {UsbipError} `"invalid"` for a request that must not be sent; `"closed"`.
   */
  readable(endpoint: number, options: ReadableOptions = {}): ReadableStream<Uint8Array> {
    const links = this.#streamLinks;
    checkOptions(options);
    return readableStream(links, this.#checked(() => planReadable(links, this.#table.pipe(endpoint), options)));
  }

  /**
   * Streams to an OUT endpoint. Each chunk is one transfer, or one packet if the endpoint is isochronous; a larger one
   * is cut, and an empty one sends an empty packet. A write resolves once its chunk has been taken, and `close` once
   * all have arrived. After an abort, which resolves when I/O has ceased, the last chunks may not have.
   *
   * @throws {UsbipError} `"invalid"` for a request that must not be sent; `"closed"`.
   */
  writable(endpoint: number, options: WritableOptions = {}): WritableStream<Uint8Array> {
    const links = this.#streamLinks;
    checkOptions(options);
    return writableStream(links, this.#checked(() => planWritable(links, this.#table.pipe(endpoint), options)));
  }

  /**
   * Reads a string descriptor, in the device's first language unless `languageId` names another. Gives `undefined`
   * for index 0, and for a string that the device refuses or garbles. Times out after 10 s by default.
   *
   * @throws {TransferError} If the request times out or is cancelled.
   * @throws {UsbipError} `"invalid"` for a request that must not be sent; `"closed"`.
   */
  async getString(index: number, options?: StringOptions): Promise<string | undefined> {
    return await this.#strings.readOne(checkStringIndex(index), bounded(options));
  }

  /**
   * Reads several strings in one round trip, and gives those that it could, by index. If the device leaves one
   * unanswered for `timeout`, 10 s by default, the call gives what it has by then.
   *
   * @throws {TransferError} If a request is cancelled.
   * @throws {UsbipError} `"invalid"` for a request that must not be sent; `"closed"`.
   */
  async getStrings(indexes: readonly number[], options?: StringOptions): Promise<Map<number, string>> {
    if (!Array.isArray(indexes)) throw invalid(`The string indexes must be an array, not ${quoted(indexes)}.`);
    return await this.#strings.readMany(Array.from(indexes, checkStringIndex), bounded(options));
  }

  /**
   * Selects a configuration, or none with 0. The server ends every URB but those of endpoint 0: kill them first. A
   * device may stall the request if that configuration is active already.
   *
   * @throws {TransferError} Unless the status is `"ok"`.
   * @throws {UsbipError} `"invalid"` for a request that must not be sent; `"closed"`.
   */
  async setConfiguration(value: number, options?: TransferOptions): Promise<void> {
    await this.#change(options).setConfiguration(value);
  }

  /**
   * Selects an alternate setting. The server ends that interface's URBs: kill them first. An interface that has one
   * setting may stall the request, and then has its endpoints' halts cleared instead.
   *
   * @throws {TransferError} Unless the status is `"ok"`.
   * @throws {UsbipError} `"invalid"` for a request that must not be sent; `"closed"`.
   */
  async setInterface(number: number, alternate: number, options?: TransferOptions): Promise<void> {
    await this.#change(options).setInterface(number, alternate);
  }

  /**
   * Clears a stall, and resets the data toggle at both ends. Kill the endpoint's URBs first.
   *
   * @throws {TransferError} Unless the status is `"ok"`.
   * @throws {UsbipError} `"invalid"` for a request that must not be sent; `"closed"`.
   */
  async clearHalt(endpoint: number, options?: TransferOptions): Promise<void> {
    this.#checked(() => this.#table.pipe(endpoint));
    await this.#controlInTurn({ endpoint: 0, setup: clearHalt(endpoint) }, bounded(options));
  }

  /**
   * Resets the device's port. Kill its URBs first; the configuration and alternate settings come back. Only Linux's
   * `usbip-host` and the embedded server truly reset. On others, those are selected again and no more.
   *
   * @throws {TransferError} Unless the status is `"ok"`.
   * @throws {UsbipError} `"invalid"` for a request that must not be sent; `"closed"`.
   */
  async reset(options?: TransferOptions): Promise<void> {
    await this.#change(options).reset();
  }

  /** Releases the device. Pending URBs finish as `"disconnected"` first. May be called at any time, and again. */
  async close(): Promise<void> {
    this.#connection.close();
    await this.closed;
  }

  /** Closes the device. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  #change(options: TransferOptions | undefined): StateChange {
    const checked = bounded(options);
    this.#connection.checkOpen();
    return new StateChange(this.#controlInTurn.bind(this), this.#table, this.#rules.server, checked);
  }

  /** A handler that brings the table up to date before the user's own runs. */
  #following(change: Change, onComplete: UrbRequest["onComplete"]): UrbRequest["onComplete"] {
    return (completion: Completion, urb: Urb) => {
      this.#table.end(change, (urb as TrackedUrb).seqnum === 0 ? undefined : completion);
      return onComplete?.(completion, urb);
    };
  }

  /** Starts a call of `total` bytes. It keeps its place among the endpoint's others, however it is cut. */
  #start(request: UrbRequest, total: number, options: TransferOptions): Promise<Completion> {
    checkTransferOptions(options);
    const isWhole = total <= this.maxTransferSize && !this.#locks.get(request.endpoint)?.held;
    return isWhole ? this.#submitWith(request, options).done : this.#startInPieces(request, total, options);
  }

  #startInPieces(request: UrbRequest, total: number, options: TransferOptions): Promise<Completion> {
    const { endpoint } = request;
    const size = total <= this.maxTransferSize
      ? Infinity
      : this.#checked(() => inWholePackets(this.maxTransferSize, this.#table.pipe(endpoint).maxPacketSize));
    const lock = this.#locks.get(endpoint) ?? new EndpointLock();
    this.#locks.set(endpoint, lock);
    return transferInPieces({ request, total, size, lock, submit: this.#submitWith.bind(this) }, options);
  }

  #submitWith(request: UrbRequest, { signal, timeout, anchor, inTurn, leavesAtOnce }: TransferOptions): Urb {
    request.signal = signal;
    request.timeout = timeout;
    if (inTurn) request.inTurn = true;
    if (leavesAtOnce) request.leavesAtOnce = true;
    return anchor ? anchor.submit(this, request) : this.submit(request);
  }

  async #control(request: UrbRequest, options: TransferOptions): Promise<Completion> {
    const completion = await this.#start(request, 0, options);
    if (completion.status === "ok") return completion;
    throw transferError(this.#connection, request, completion, options.signal);
  }

  #controlInTurn(request: UrbRequest, options: TransferOptions): Promise<Completion> {
    return this.#control({ ...request, inTurn: true }, options);
  }

  #checked<T>(check: () => T): T {
    this.#connection.checkOpen();
    try {
      return check();
    } catch (error) {
      throw this.#refusal(error);
    }
  }

  #refusal(error: unknown): unknown {
    return inContext(`Cannot submit to ${this.#connection.name}`, error);
  }
}

/** A standard request that goes unanswered must not hang its caller. */
function bounded<T extends TransferOptions>(options: T = {} as T): T & { timeout: number } {
  checkTransferOptions(options);
  return { ...options, timeout: checkDuration("timeout", options.timeout ?? DEFAULT_TIMEOUT) };
}

function checkStringIndex(index: unknown): number {
  return checkInteger("A string index", index, 0, 0xff);
}
