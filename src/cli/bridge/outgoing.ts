import { concat } from "../../support/bytes.ts";
import { type Transport, writeAll } from "../../transport/transport.ts";
import { Condition } from "./condition.ts";
import { escaped } from "./telnet.ts";

const MAX_WAITING = 16 << 10;
/** With the last data of devices that have left, which cannot wait. */
const MAX_KEPT = 1 << 20;

/** What goes to a client. Whoever adds to it waits for `room`, so that a client that does not read costs little. */
export class Outgoing {
  /** Whether a write has failed. All else is then dropped. */
  isBroken = false;
  readonly #client: Transport;
  readonly #onRoom: () => void;
  readonly #changed = new Condition();
  #waiting: { bytes: Uint8Array; isData: boolean }[] = [];
  #size = 0;
  #isWriting = false;
  #isSuspended = false;
  #purges = 0;

  /** `onRoom` is called each time that what waited has been written, or has failed to be. */
  constructor(client: Transport, onRoom: () => void) {
    this.#client = client;
    this.#onRoom = onRoom;
  }

  get hasRoom(): boolean {
    return this.#size < MAX_WAITING;
  }

  command(bytes: Uint8Array): void {
    this.#add(bytes, false);
  }

  /** Waits for room, and while the client has suspended the flow. If `signal` aborts first, it is added all the same, within a limit. */
  async data(data: Uint8Array, signal: AbortSignal): Promise<void> {
    const purges = this.#purges;
    const mayGo = (): boolean => (this.hasRoom && !this.#isSuspended) || this.isBroken || this.#purges !== purges;
    await this.#changed.until(mayGo, { signal }).catch(() => {});
    if (this.#purges === purges && this.#size < MAX_KEPT) this.#add(escaped(data), true);
  }

  suspend(isSuspended: boolean): void {
    this.#isSuspended = isSuspended;
    this.#changed.wake();
  }

  /** Drops the data that waits. */
  purge(): void {
    this.#purges++;
    this.#keep(this.#waiting.filter(({ isData }) => !isData));
  }

  /** Waits for up to `timeout` for all to be written, and hangs up. */
  async close(timeout: number): Promise<void> {
    await this.#changed.until(() => !this.#isWriting, { timeout });
    this.#break();
  }

  #add(bytes: Uint8Array, isData: boolean): void {
    if (this.isBroken) return;
    this.#waiting.push({ bytes, isData });
    this.#size += bytes.length;
    if (!this.#isWriting) void this.#write();
  }

  async #write(): Promise<void> {
    this.#isWriting = true;
    while (this.#waiting.length > 0) {
      const bytes = concat(this.#waiting.map(({ bytes }) => bytes));
      this.#keep([]);
      await writeAll(this.#client, bytes).catch(() => this.#break());
      this.#onRoom();
    }
    this.#isWriting = false;
    this.#changed.wake();
  }

  #break(): void {
    this.isBroken = true;
    this.#keep([]);
  }

  #keep(waiting: { bytes: Uint8Array; isData: boolean }[]): void {
    this.#waiting = waiting;
    this.#size = waiting.reduce((size, { bytes }) => size + bytes.length, 0);
    this.#changed.wake();
  }
}
