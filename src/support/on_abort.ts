interface AbortListeners {
  readonly callbacks: Set<() => void>;
  readonly listener: () => void;
}

/** Each signal gets one listener, because adding a listener takes time in proportion to those that it has already. */
const listenersBySignal = new WeakMap<AbortSignal, AbortListeners>();

/**
 * Calls back when `signal` aborts, which it must not have done yet. Returns a function that undoes this.
 *
 * The newest callback runs first. URBs are cancelled in that order, so that their data is never reordered.
 */
export function onAbort(signal: AbortSignal, callback: () => void): () => void {
  const { callbacks, listener } = listenersBySignal.get(signal) ?? listen(signal);
  callbacks.add(callback);
  return () => {
    if (!callbacks.delete(callback) || callbacks.size > 0) return;
    signal.removeEventListener("abort", listener);
    listenersBySignal.delete(signal);
  };
}

function listen(signal: AbortSignal): AbortListeners {
  const callbacks = new Set<() => void>();
  const listeners = { callbacks, listener: (): void => [...callbacks].reverse().forEach((callback) => callback()) };
  signal.addEventListener("abort", listeners.listener);
  listenersBySignal.set(signal, listeners);
  return listeners;
}
