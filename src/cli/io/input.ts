// Standard input. A read of it cannot be cancelled: the signal only ends the wait.
import { messageOf } from "../../support/errors.ts";
import { abortable } from "../../support/timers.ts";
import { readUpTo } from "../../transport/transport.ts";
import { prompt } from "./output.ts";
import { runtime, Stream } from "./runtime.ts";

const CHUNK_SIZE = 64 << 10;
const LINE_FEED = 0x0a;

export function inputIsTerminal(): boolean {
  return runtime.isTerminal(Stream.input);
}

/** The next `size` bytes, however a pipe cuts them up. Fewer only at the end. */
export function readInput(size: number, signal?: AbortSignal): Promise<Uint8Array> {
  return abortable(readUpTo(runtime.input, size).catch(failedToRead), signal);
}

/** Bytes as soon as they come. */
export async function* inputChunks(): AsyncGenerator<Uint8Array, undefined> {
  const buffer = new Uint8Array(CHUNK_SIZE);
  for (let count; (count = await runtime.input.read(buffer).catch(failedToRead)) !== null;) {
    yield buffer.slice(0, count);
  }
}

/** Asks on standard error, and gives the line that is typed, trimmed. The end of the input is an empty answer. */
export async function ask(question: string, signal: AbortSignal): Promise<string> {
  prompt(`${question} `);
  const typed: number[] = [];
  for (let byte; ([byte] = await readInput(1, signal)).length > 0 && byte !== LINE_FEED;) typed.push(byte);
  return new TextDecoder().decode(Uint8Array.from(typed)).trim();
}

function failedToRead(error: unknown): never {
  throw new Error(`Cannot read the input: ${messageOf(error)}`);
}
