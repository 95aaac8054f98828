import type { Transform } from "node:stream";
import { messageOf } from "../../support/errors.ts";
import { systemCode } from "../io/runtime.ts";
import { corrupt, cutShort } from "./byte_source.ts";

/** For a stream of `node:zlib`. Its default makes eight times as many chunks. */
export const ZLIB_OPTIONS = { chunkSize: 128 << 10 };

/**
 * Gives what one of `node:zlib`'s decompressors makes of `input`. Each chunk is written only when the last is done
 * with.
 */
export async function* throughZlib(
  stream: Transform,
  input: AsyncIterable<Uint8Array>,
): AsyncGenerator<Uint8Array, undefined> {
  let inputFailure: { error: unknown } | undefined;
  const feed = async (): Promise<void> => {
    for await (const chunk of input) {
      if (stream.destroyed) return;
      await new Promise((resolve) => stream.write(chunk, resolve));
    }
    stream.end();
  };
  feed().catch((error) => {
    inputFailure = { error };
    stream.destroy();
  });
  try {
    yield* stream;
  } catch (error) {
    if (inputFailure) throw inputFailure.error;
    throw systemCode(error) === "Z_BUF_ERROR" ? cutShort() : corrupt(messageOf(error));
  }
}
