import type { Urb } from "./urb.ts";

interface Watchers {
  readonly urbs: Set<Urb>;
  readonly listener: () => void;
}

/** One listener for each signal: adding one takes time in proportion to those that it has already. */
const watchersBySignal = new WeakMap<AbortSignal, Watchers>();

/** Unlinks `urb` when `signal` aborts. Returns a function that undoes this; the listener goes with the last URB. */
export function unlinkOnAbort(signal: AbortSignal, urb: Urb): () => void {
  const { urbs, listener } = watchersBySignal.get(signal) ?? listen(signal);
  urbs.add(urb);
  return () => {
    urbs.delete(urb);
    if (urbs.size > 0) return;
    signal.removeEventListener("abort", listener);
    watchersBySignal.delete(signal);
  };
}

function listen(signal: AbortSignal): Watchers {
  const urbs = new Set<Urb>();
  // Newest first, as an anchor does, so that no data is reordered.
  const watchers = { urbs, listener: (): void => [...urbs].reverse().forEach((urb) => urb.unlink()) };
  signal.addEventListener("abort", watchers.listener);
  watchersBySignal.set(signal, watchers);
  return watchers;
}
