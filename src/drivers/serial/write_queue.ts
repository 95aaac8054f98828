import { Anchor, type Device, TransferError } from "../../../mod.ts";
import { NO_BYTES } from "../../support/bytes.ts";
import { Condition } from "../../support/condition.ts";
import { hasStatus } from "../../support/errors.ts";
import { Queue } from "../../support/queue.ts";
import { endpointName } from "../../support/text.ts";

const MAX_IN_FLIGHT = 8;
/** What is in flight cannot be held back, so a port that obeys XOFF itself sends only this many packets ahead. */
const MAX_PACKETS_AHEAD = 2;
/** EREMOTEIO. */
const SHORT = -121;

/** How data is cut up for an OUT endpoint. */
export interface WriteShape {
  readonly address: number;
  readonly packetSize: number;
  /** Whether a chunk of whole packets is followed by an empty one. */
  readonly endsShort: boolean;
  /** The most bytes in one transfer, in whole packets. */
  readonly transferSize: number;
  /** New data waits for this, if there is one. */
  ready(): Promise<unknown> | undefined;
  /** Where the port has to obey XOFF itself: whether it may send now. Otherwise `undefined`. */
  maySend(): boolean | undefined;
  /** Told of each transfer that the device has taken. */
  onSent(length: number): void;
}

/**
 * Sends chunks in order, several transfers at a time. After a failure it sends no more, since that would leave a gap.
 */
export class WriteQueue {
  /** The first failure, once I/O has ceased after it. */
  failure: { error: unknown } | undefined;
  readonly #device: Device;
  readonly #shape: WriteShape;
  readonly #before: Promise<void> | undefined;
  readonly #anchor = new Anchor();
  readonly #waiting = new Queue<{ rest: Uint8Array }>();
  readonly #changed = new Condition();
  #inFlight = 0;
  /** In bytes, since the queue was made. */
  #added = 0;
  #sent = 0;
  #hasStalled = false;
  #stopping: Promise<void> | undefined;

  /** It sends nothing until `before` has resolved. */
  constructor(device: Device, shape: WriteShape, before?: Promise<void>) {
    this.#before = before;
    this.#device = device;
    this.#shape = shape;
  }

  /** Resolves once there is room for it, and it has been copied. */
  async add(chunk: Uint8Array): Promise<void> {
    await this.#before;
    await this.#shape.ready();
    await this.#until(() => this.#waiting.size + this.#inFlight < MAX_IN_FLIGHT);
    if (this.#stopping) return;
    this.#added += chunk.length;
    this.#waiting.push({ rest: new Uint8Array(chunk) });
    if (this.#shape.endsShort && chunk.length % this.#shape.packetSize === 0) this.#waiting.push({ rest: NO_BYTES });
    this.pump();
  }

  /** Resolves once the device has taken everything. */
  flush(): Promise<void> {
    return this.#until(() => this.#inFlight + this.#waiting.size === 0);
  }

  /** Resolves once the device has taken what has been added so far, whatever is added meanwhile. */
  flushAdded(): Promise<void> {
    const added = this.#added;
    return this.#until(() => this.#sent >= added);
  }

  /** Drops what the device has not taken, and all that is added later. Resolves when I/O has ceased. */
  stop(failure?: { error: unknown }): Promise<void> {
    this.#waiting.takeAll();
    const killed = this.#anchor.poison();
    return this.#stopping ??= this.#cease(killed, failure);
  }

  /** As `stop`, but the transfers in flight may finish for as long as one does in each 100 ms, or until a `stop`. */
  windDown(failure: { error: unknown }): Promise<void> {
    this.#waiting.takeAll();
    return this.#stopping ??= this.#cease(this.#anchor.drain(), failure);
  }

  async #cease(idle: Promise<void>, failure?: { error: unknown }): Promise<void> {
    await Promise.all([idle, this.#before]);
    // The next stream cannot write to a halted endpoint. If this fails, that stream will say so.
    if (this.#hasStalled) await this.#device.clearHalt(this.#shape.address).catch(() => {});
    this.failure = failure;
    this.#changed.wake();
  }

  /** Throws the failure, if there is one. */
  async #until(condition: () => boolean): Promise<void> {
    const isOver = (): boolean => condition() || this.#stopping !== undefined;
    while (!isOver()) await this.#changed.until(isOver);
    await this.#stopping;
    if (this.failure) throw this.failure.error;
  }

  /** Sends as much as may be in flight now. */
  pump(): void {
    const maySend = this.#shape.maySend();
    const [limit, size] = maySend === undefined
      ? [MAX_IN_FLIGHT, this.#shape.transferSize]
      : [maySend ? MAX_PACKETS_AHEAD : 0, this.#shape.packetSize];
    for (let head; (head = this.#waiting.peek());) {
      // An empty packet goes with the data that it ends, so that an abort cannot part them.
      if (this.#inFlight >= limit && head.rest.length > 0) return;
      const data = head.rest.subarray(0, size);
      head.rest = head.rest.subarray(data.length);
      if (head.rest.length === 0) this.#waiting.shift();
      void this.#send(data);
    }
  }

  async #send(data: Uint8Array): Promise<void> {
    this.#inFlight++;
    try {
      const actualLength = await this.#device.write(this.#shape.address, data, { anchor: this.#anchor });
      if (actualLength < data.length) throw this.#shortWrite(actualLength, data.length);
      this.#sent += actualLength;
      this.#shape.onSent(actualLength);
    } catch (error) {
      this.#hasStalled ||= hasStatus(error, "stall");
      void this.stop({ error });
    }
    this.#inFlight--;
    this.pump();
    this.#changed.wake();
  }

  #shortWrite(actualLength: number, length: number): TransferError {
    const target = `Endpoint ${endpointName(this.#shape.address)} of ${this.#device.info.busId}`;
    const completion = { status: "short", errno: SHORT, data: NO_BYTES, actualLength } as const;
    return new TransferError(`${target} took only ${actualLength} of ${length} bytes.`, completion);
  }
}
