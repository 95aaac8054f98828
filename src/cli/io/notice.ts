import { startTimer } from "../../support/timers.ts";
import { note } from "./output.ts";
import { runtime, Stream } from "./runtime.ts";

/** A longer silence would look like a hang. */
const SILENT_WAIT = 1000;

/**
 * Says what the command waits for, unless it is disposed of soon. By default only to a terminal, where someone is
 * watching.
 */
export function waitNotice(awaited: string, isWanted = runtime.isTerminal(Stream.error)): Disposable {
  const timer = startTimer(isWanted ? SILENT_WAIT : Infinity, () => note(`Waiting for ${awaited}. Ctrl-C stops.`));
  return { [Symbol.dispose]: () => clearTimeout(timer) };
}
