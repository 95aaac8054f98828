// An error's message advises a programmer. The command line wants to give the same advice in terms of its own flags.
// So an error carries a key for its advice, and nobody has to recognise the library's English.

/** The part of an error's message that tells a programmer what to do. */
export interface Advice {
  /** Names the advice, for whoever has other words for it. */
  readonly key: string;
  /** The words as they stand in the message. */
  readonly text: string;
  /** What the advice is about, such as the number of a configuration. */
  readonly subject?: string | number;
}

/** Kept beside the errors, so that it is no part of their public shape. */
const adviceByError = new WeakMap<object, Advice>();

/** Notes that `error`'s message holds `advice`, if there is any, and returns the error. */
export function withAdvice<E extends Error>(error: E, advice: Advice | undefined): E {
  if (advice) adviceByError.set(error, advice);
  return error;
}

/** The advice of `error`, or else of the nearest of its causes that has some. */
export function adviceOf(error: unknown): Advice | undefined {
  const seen = new Set<Error>();
  for (let next = error; next instanceof Error && !seen.has(next); next = next.cause) {
    if (adviceByError.has(next)) return adviceByError.get(next);
    seen.add(next);
  }
}

/** For whatever needs the device to have a configuration. */
export const CONFIGURE_FIRST: Advice = { key: "configure-first", text: "Call setConfiguration() first" };
