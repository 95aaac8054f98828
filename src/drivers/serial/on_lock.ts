const LOCKING_METHODS = ["getReader", "values", Symbol.asyncIterator, "pipeTo", "pipeThrough", "tee"] as const;

/** Calls `listener` just before the stream gets a new reader. A source has no other way to learn of that. */
export function onLock(stream: ReadableStream, listener: () => void): void {
  for (const name of LOCKING_METHODS) {
    const method = Reflect.get(stream, name);
    if (!method) continue;
    const value = (...args: unknown[]): unknown => {
      if (!stream.locked) listener();
      return Reflect.apply(method, stream, args);
    };
    Object.defineProperty(stream, name, { value, configurable: true, writable: true });
  }
}
