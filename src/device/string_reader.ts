import { hasStatus } from "../support/errors.ts";
import { resolvesWithin, startTimer, type Timer } from "../support/timers.ts";
import { DescriptorType, MAX_STRING_SIZE } from "../usb/descriptors.ts";
import { parseLanguages, parseString } from "../usb/parse_descriptors.ts";
import { getDescriptor } from "../usb/setup.ts";
import { type ControlRead, isDescriptor, OVERDUE, readDescriptor, runRequests } from "./read_descriptor.ts";
import type { ControlCall, TransferOptions } from "./transfer_calls.ts";

const HEADER_SIZE = 2;
const US_ENGLISH = 0x0409;
/** A timeout that never comes. A request needs one all the same, or a keep-alive would not wait for it. */
const LONGEST_WAIT = 2 ** 31 - 1;

/** Options of `Device.getString` and `Device.getStrings`. */
export interface StringOptions extends TransferOptions {
  /** The device's first language by default. */
  languageId?: number;
}

/** Reads one device's strings, and remembers its language. `timeout` is the time for each answer. */
export class StringReader {
  readonly #control: ControlCall;
  #together: boolean;
  #language: number | undefined;

  constructor(control: ControlCall, together: boolean) {
    this.#control = control;
    this.#together = together;
  }

  async readOne(index: number, options: StringOptions): Promise<string | undefined> {
    if (index === 0) return undefined;
    const read = this.#readerWith(options);
    return parseString(await readString(read, index, options.languageId ?? await this.#firstLanguage(read)));
  }

  /** Gives up on the rest once one goes unanswered, since each of them might take as long. */
  async readMany(indexes: number[], options: StringOptions & { timeout: number }): Promise<Map<number, string>> {
    const wanted = [...new Set(indexes)].filter((index) => index !== 0);
    const texts = new Map<number, string | undefined>();
    const silence = new AbortController();
    const signal = AbortSignal.any([silence.signal, ...options.signal ? [options.signal] : []]);
    const { anchor, timeout } = options;
    // A device answers in turn, so the time runs from its last answer, and not from the request.
    let timer: Timer;
    const restartTimer = (): void => {
      clearTimeout(timer);
      if (!signal.aborted) timer = startTimer(timeout, () => silence.abort());
    };
    const untimed = this.#readerWith({ signal, anchor, timeout: timeout === Infinity ? timeout : LONGEST_WAIT });
    const pending: Promise<unknown>[] = [];
    const read: ControlRead = (setup, length) => {
      const answer = untimed(setup, length).finally(restartTimer);
      pending.push(answer);
      return answer;
    };
    try {
      restartTimer();
      const language = options.languageId ?? (wanted.length > 0 ? await this.#firstLanguage(read) : 0);
      const readText = async (index: number) => texts.set(index, parseString(await readString(read, index, language)));
      const missing = () => wanted.map((index) => async () => texts.has(index) || await readText(index));
      const all = runRequests(missing(), this.#together);
      if (this.#together && wanted.length > 1 && !await resolvesWithin(all, OVERDUE)) {
        // The server may have dropped some. The first requests stand, in case the device is only slow.
        await Promise.race([all, runRequests(missing(), false).then(() => this.#together = false)]);
      } else await all;
    } catch (error) {
      if (!silence.signal.aborted || error !== silence.signal.reason) throw error;
    } finally {
      silence.abort();
      await Promise.allSettled(pending);
      clearTimeout(timer);
    }
    return new Map(wanted.filter((index) => texts.get(index) !== undefined).map((index) => [index, texts.get(index)!]));
  }

  async #firstLanguage(read: ControlRead): Promise<number> {
    return this.#language ??= parseLanguages(await readString(read, 0, 0))[0] ?? US_ENGLISH;
  }

  #readerWith(options: TransferOptions): ControlRead {
    return (setup, length) =>
      this.#control({ endpoint: 0, setup, length }, options).catch((error) => {
        if (hasStatus(error, "stall", "babble", "error")) return error.completion;
        throw error;
      });
  }
}

/** Some devices refuse a request for more than they have. Linux then asks for the header, and then for that much. */
async function readString(read: ControlRead, index: number, languageId: number): Promise<Uint8Array> {
  const setup = getDescriptor(DescriptorType.string, index, languageId);
  const whole = await readDescriptor(read, setup, MAX_STRING_SIZE);
  if (isDescriptor(whole, setup)) return whole.data;
  const header = await readDescriptor(read, setup, HEADER_SIZE);
  if (!isDescriptor(header, setup)) return whole.data;
  const exact = header.data[0] > HEADER_SIZE ? await readDescriptor(read, setup, header.data[0]) : header;
  return isDescriptor(exact, setup) ? exact.data : whole.data;
}
