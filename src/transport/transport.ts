import { NO_BYTES } from "../support/bytes.ts";

/** A reliable, ordered byte stream. `Deno.Conn` is one. At most one read and one write are in flight at a time. */
export interface Transport {
  /** Resolves with the number of bytes put into `buffer`, at least 1, or `null` at the end of the stream. */
  read(buffer: Uint8Array): Promise<number | null>;
  /** Resolves with the number of bytes taken, which may be fewer than offered. `data` is reused afterwards. */
  write(data: Uint8Array): Promise<number>;
  /** Ends the stream in both directions. Called once. */
  close(): void;
}

/** A transport in the form of web streams, such as a child process's `stdout` and `stdin`. */
export interface StreamTransport {
  /** Bytes from the server. Cancelled on close. */
  readonly readable: ReadableStream<Uint8Array>;
  /** Bytes to the server. Aborted on close. */
  readonly writable: WritableStream<Uint8Array>;
}

export async function writeAll(transport: Pick<Transport, "write">, data: Uint8Array): Promise<void> {
  for (let at = 0; at < data.length;) at += checkWritten(await transport.write(data.subarray(at)));
}

/** Checks the result of a user's `write`. One that takes nothing would be retried for ever. */
export function checkWritten(count: number): number {
  if (count > 0) return count;
  throw new Error(`the transport's write() gave ${count}, not the number of bytes that it took`);
}

/**
 * Checks the result of a user's `read`. One that gives nothing would be repeated for ever, and starve the event loop.
 */
export function checkRead(count: number | null, buffer: Uint8Array): number | null {
  if (count === null || (count > 0 && count <= buffer.length)) return count;
  throw new Error(`the transport's read() gave ${count}, not the number of bytes that it read, or null at the end`);
}

/** Reads `size` bytes and none beyond them. The result is shorter only if the stream ended. */
export async function readUpTo(transport: Pick<Transport, "read">, size: number): Promise<Uint8Array> {
  const bytes = new Uint8Array(size);
  for (let at = 0; at < size;) {
    const room = bytes.subarray(at);
    const count = checkRead(await transport.read(room), room);
    if (count === null) return bytes.subarray(0, at);
    at += count;
  }
  return bytes;
}

/** Closes a transport that may have closed by itself already. */
export function closeQuietly(transport: Pick<Transport, "close">): void {
  try {
    Promise.resolve(transport.close()).catch(() => {});
  } catch {
    // There is nothing left to release.
  }
}

/** Makes a transport's `read` out of a source of chunks, which gives `undefined` at its end. */
export function readFromChunks(next: () => Promise<Uint8Array | undefined>): Transport["read"] {
  let rest: Uint8Array | undefined = NO_BYTES;
  return async (buffer) => {
    while (rest?.length === 0) rest = await next();
    if (rest === undefined) return null;
    const size = Math.min(rest.length, buffer.length);
    buffer.set(rest.subarray(0, size));
    rest = rest.subarray(size);
    return size;
  };
}

export function fromStreams({ readable, writable }: StreamTransport): Transport {
  const reader = readable.getReader();
  const writer = writable.getWriter();
  return {
    read: readFromChunks(async () => (await reader.read()).value),
    // A sink may keep its chunk, so it gets a copy.
    write: (data) => writer.write(data.slice()).then(() => data.length),
    close: () => void Promise.allSettled([reader.cancel(), writer.abort()]),
  };
}
