/** Stands in for `performance.now` and `setTimeout` until it is disposed. Time passes only by `advance`. */
export function fakeClock() {
  const real = { setTimeout, clearTimeout };
  const timers = new Set<{ at: number; callback(): void }>();
  let now = Math.ceil(performance.now());
  Object.defineProperty(performance, "now", { value: () => now, configurable: true });
  Object.assign(globalThis, {
    setTimeout(callback: () => void, delay = 0) {
      const timer = { at: now + delay, callback };
      timers.add(timer);
      return timer;
    },
    clearTimeout: (timer: never) => timers.delete(timer) || real.clearTimeout(timer),
  });
  return {
    advance(milliseconds: number): void {
      const end = now + milliseconds;
      for (let next; (next = [...timers].sort((a, b) => a.at - b.at)[0]) && next.at <= end;) {
        timers.delete(next);
        now = next.at;
        next.callback();
      }
      now = end;
    },
    [Symbol.dispose](): void {
      Reflect.deleteProperty(performance, "now");
      Object.assign(globalThis, real);
    },
  };
}
