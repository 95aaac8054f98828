import { UsbipError } from "../../../mod.ts";
import { invalid, quoted } from "../../support/checks.ts";
import { TaskQueue } from "../../support/task_queue.ts";
import { pause, withDeadline } from "../../support/timers.ts";
import type { Receiver } from "./receiver.ts";
import type { WaitOptions } from "./serial_port.ts";
import { decodeText, describeLastText, type MatchFinder, matchFinder } from "./text_search.ts";
import { MAX_UNREAD } from "./unread_input.ts";

/** A search that took more milliseconds than this is followed by a rest, in which more data gathers. */
const SLOW_SEARCH = 2;
/** How many times as long as the search that rest is. Otherwise a pattern would take all the time that there is. */
const REST_FACTOR = 4;

/** What a call waits for. */
interface Awaited {
  /** For messages. */
  readonly name: string;
  newFinder(): MatchFinder;
}

const ANY_DATA: Awaited = { name: "data", newFinder: () => (bytes) => bytes.length || undefined };
const LINE: Awaited = { name: "a line", newFinder: () => matchFinder("\n") };

/**
 * A port's `read`, `readLine` and `readUntil`, served in the order of the calls. A call takes nothing from the input
 * until it has its whole result, so one that fails loses nothing.
 */
export class ReadCalls {
  readonly #receiver: Receiver;
  readonly #busId: string;
  readonly #turns = new TaskQueue();

  constructor(receiver: Receiver, busId: string) {
    this.#receiver = receiver;
    this.#busId = busId;
  }

  read(options: WaitOptions): Promise<Uint8Array> {
    return this.#call(ANY_DATA, options);
  }

  async readLine(options: WaitOptions): Promise<string> {
    const line = decodeText(await this.#call(LINE, options));
    return line.slice(0, line.endsWith("\r\n") ? -2 : -1);
  }

  async readUntil(wanted: string | RegExp, options: WaitOptions): Promise<string> {
    const isPattern = wanted instanceof RegExp;
    if (!isPattern && (typeof wanted !== "string" || wanted === "")) {
      throw invalid(`readUntil needs a RegExp or a string that is not empty, not ${quoted(wanted)}.`);
    }
    const name = isPattern ? String(wanted) : quoted(wanted);
    return decodeText(await this.#call({ name, newFinder: () => matchFinder(wanted) }, options));
  }

  #call(awaited: Awaited, { signal, timeout = Infinity }: WaitOptions): Promise<Uint8Array> {
    const expired = (): Error => this.#gaveUp("timeout", `Timed out after ${timeout} ms`, awaited);
    return withDeadline(
      { signal, timeout, expired },
      (signal) => this.#turns.run(() => this.#takeMatch(awaited, signal), signal),
    );
  }

  async #takeMatch(awaited: Awaited, signal: AbortSignal): Promise<Uint8Array> {
    const receiver = this.#receiver;
    const { unread } = receiver;
    let [find, clearings] = [awaited.newFinder(), unread.clearings];
    while (true) {
      if (receiver.isClosed) throw this.#gaveUp("closed", "The port was closed while", awaited);
      if (receiver.isLocked) throw lockedError("readable", "read, readLine and readUntil");
      receiver.keepForCalls();
      if (clearings !== unread.clearings) [find, clearings] = [awaited.newFinder(), unread.clearings];

      const [{ joined }, { changes }, start] = [unread, receiver, performance.now()];
      const end = find(joined);
      const searchTime = performance.now() - start;
      if (end !== undefined) return receiver.takeJoined(end);

      signal.throwIfAborted();
      if (unread.isAtError) throw unread.takeError();
      if (joined.length > MAX_UNREAD) {
        throw this.#gaveUp("protocol", `Passed the limit of ${MAX_UNREAD >> 20} MiB of unmatched text while`, awaited);
      }
      if (receiver.hasFailed) throw await receiver.takeFailure();
      try {
        if (searchTime > SLOW_SEARCH) await pause(REST_FACTOR * searchTime, signal);
        await receiver.changed.until(() => receiver.changes !== changes, { signal });
      } catch {
        // The signal has aborted. What came before that still gets its search, in one more round.
      }
    }
  }

  #gaveUp(code: UsbipError["code"], reason: string, { name }: Awaited): UsbipError {
    const lastText = describeLastText(this.#receiver.unread.joined);
    return new UsbipError(code, `${reason} waiting for ${name} from ${this.#busId}. ${lastText}`);
  }
}

/** The error for calls that would compete with a stream's reader or writer. */
export function lockedError(stream: "readable" | "writable", calls: string): UsbipError {
  const holder = stream === "readable" ? "reader" : "writer";
  return new UsbipError(
    "locked",
    `The port's ${stream} stream is locked, so ${calls} cannot be used. Call releaseLock() on its ${holder} first.`,
  );
}
