import { builtin } from "./builtin.ts";
import { onAbort } from "./on_abort.ts";
import { Queue } from "./queue.ts";

/** A running timer, or none. Pass it to `clearTimeout`. */
export type Timer = ReturnType<typeof setTimeout> | undefined;

/** `setTimeout`, except that `Infinity` means never. */
export function startTimer(delay: number, callback: () => void): Timer {
  return delay === Infinity ? undefined : setTimeout(callback, delay);
}

/** Calls back as soon as every promise continuation that is ready, however deeply nested, has run. */
export function afterMicrotasks(callback: () => void): void {
  immediate(callback);
}

// The global first: it spares a recent Deno the loading of `process`.
const immediate = globalThis.setImmediate ?? builtin("node:timers")?.setImmediate ?? immediateByMessage();

/** For a browser, where a timer of 0 ms takes 4, and in a hidden tab a second. */
function immediateByMessage(): (callback: () => void) => void {
  const callbacks = new Queue<() => void>();
  let channel: MessageChannel | undefined;
  return (callback) => {
    channel ??= new MessageChannel();
    channel.port1.onmessage ??= () => callbacks.shift()!();
    callbacks.push(callback);
    channel.port2.postMessage(null);
  };
}

/** Waits for `delay`, or rejects with the signal's reason. */
export async function pause(delay: number, signal?: AbortSignal): Promise<void> {
  let timer: Timer;
  try {
    await abortable(new Promise<void>((resolve) => timer = startTimer(delay, resolve)), signal);
  } finally {
    clearTimeout(timer);
  }
}

/** Settles as `work` does, or with the signal's reason if that comes first. */
export function abortable<T>(work: Promise<T>, signal?: AbortSignal): Promise<T> {
  if (!signal) return work;
  return new Promise((resolve, reject) => {
    const abort = (): undefined => void reject(signal.reason);
    const stopListening = signal.aborted ? abort() : onAbort(signal, abort);
    work.then(resolve, reject).finally(() => stopListening?.());
  });
}

/** Runs `work` with a signal that follows the caller's, and aborts with `expired()` after `timeout`. */
export async function withDeadline<T>(
  limits: { signal?: AbortSignal; timeout: number; expired(): Error },
  work: (signal: AbortSignal) => Promise<T>,
): Promise<T> {
  const { signal, timeout, expired } = limits;
  signal?.throwIfAborted();
  const controller = new AbortController();
  const timer = startTimer(timeout, () => controller.abort(expired()));
  const stopFollowing = signal && onAbort(signal, () => controller.abort(signal.reason));
  try {
    return await work(controller.signal);
  } catch (error) {
    throw controller.signal.aborted ? controller.signal.reason : error;
  } finally {
    clearTimeout(timer);
    stopFollowing?.();
  }
}

/** Whether `work` resolves within `timeout`. It goes on either way. If it rejects in that time, so does this. */
export function resolvesWithin(work: Promise<unknown>, timeout: number): Promise<boolean> {
  let timer: Timer;
  const late = new Promise<boolean>((resolve) => timer = startTimer(timeout, () => resolve(false)));
  return Promise.race([work.then(() => true), late]).finally(() => clearTimeout(timer));
}
