import { type Transport, writeAll } from "../transport/transport.ts";
import { Condition } from "../support/condition.ts";
import { escaped } from "./telnet.ts";

const MAX_WAITING = 16 << 10;
/** With the last data of devices that have left, which cannot wait. */
const MAX_KEPT = 256 << 10;

/** What goes to a client. Whoever adds to it waits for room, so that a client that does not read costs little. */
export class Outgoing {
  /** Whether a write has failed. All else is then dropped. */
  isBroken = false;
  readonly #client: Transport;
  readonly #onRoom: () => void;
  readonly #changed = new Condition();
  #waiting: number[] = [];
  #isWriting = false;
  #isSuspended = false;
  #purges = 0;

  /** `onRoom` is called each time that what waited has been written, or has failed to be. */
  constructor(client: Transport, onRoom: () => void) {
    this.#client = client;
    this.#onRoom = onRoom;
  }

  get hasRoom(): boolean {
    return this.#waiting.length < MAX_WAITING;
  }

  /** Sends `bytes` as they are. */
  command(bytes: readonly number[]): void {
    if (this.isBroken) return;
    for (const byte of bytes) this.#waiting.push(byte);
    if (!this.#isWriting) void this.#write();
  }

  /** Waits for room, and while the client has suspended the flow, unless `signal` aborts. */
  async data(data: Uint8Array, signal: AbortSignal): Promise<void> {
    const purges = this.#purges;
    const mayGo = (): boolean => (this.hasRoom && !this.#isSuspended) || this.isBroken || this.#purges !== purges;
    await this.#changed.until(mayGo, { signal }).catch(() => {});
    if (this.#purges === purges && this.#waiting.length < MAX_KEPT) this.command(escaped(data));
  }

  suspend(isSuspended: boolean): void {
    this.#isSuspended = isSuspended;
    this.#changed.wake();
  }

  /** Drops the data that waits to be added. What has been added comes before the purge's answer. */
  purge(): void {
    this.#purges++;
    this.#changed.wake();
  }

  /** Waits for up to `timeout` for all to be written, and takes no more. */
  async close(timeout: number): Promise<void> {
    await this.#changed.until(() => !this.#isWriting, { timeout });
    this.#break();
  }

  async #write(): Promise<void> {
    this.#isWriting = true;
    while (this.#waiting.length > 0) {
      const bytes = new Uint8Array(this.#waiting);
      this.#waiting = [];
      this.#changed.wake();
      await writeAll(this.#client, bytes).catch(() => this.#break());
      this.#onRoom();
    }
    this.#isWriting = false;
    this.#changed.wake();
  }

  #break(): void {
    this.isBroken = true;
    this.#waiting = [];
    this.#changed.wake();
  }
}
