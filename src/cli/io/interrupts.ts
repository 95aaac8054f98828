import { runtime, type SignalName } from "./runtime.ts";

const SIGNAL_NUMBERS = runtime.isWindows ? { SIGINT: 2 } : { SIGHUP: 1, SIGINT: 2, SIGTERM: 15 };

/** An end that the user asked for, and that needs no message. */
export class Stopped extends Error {
  readonly exitCode: number;

  constructor(exitCode: number) {
    super("stopped");
    this.exitCode = exitCode;
  }
}

/** Runs `work` with a signal that Ctrl-C aborts, so that it can clean up. A second Ctrl-C exits at once. */
export async function withInterrupts(work: (signal: AbortSignal) => Promise<void>): Promise<void> {
  const controller = new AbortController();
  const removers = Object.entries(SIGNAL_NUMBERS).map(([name, number]) => {
    const listener = (): void =>
      controller.signal.aborted ? runtime.exit(128 + number) : controller.abort(new Stopped(128 + number));
    return runtime.onSignal(name as SignalName, listener);
  });
  try {
    await work(controller.signal);
  } catch (error) {
    throw controller.signal.aborted ? controller.signal.reason : error;
  } finally {
    for (const remove of removers) remove();
  }
}
