// All that the command line does differently under Deno than under Node and Bun.
import { createReadStream, fstatSync, writeSync } from "node:fs";
import process from "node:process";
import { readFromChunks, type Transport } from "../transport/transport.ts";

/** The file descriptors of the standard streams. */
export const Stream = { input: 0, output: 1, error: 2 } as const;
type Descriptor = typeof Stream[keyof typeof Stream];

interface Runtime {
  readonly input: Pick<Transport, "read">;
  /** A full pipe holds up the write, and not the process. */
  readonly output: Pick<Transport, "write">;
  /** Whether NO_COLOR is set. */
  readonly noColor: boolean;
  isTerminal(stream: Descriptor): boolean;
  /** Passes each key on as it is typed, with no echo. */
  setRaw(isRaw: boolean): void;
  /** Whether reading `path` would be allowed, with no prompt. */
  mayRead(path: string): boolean;
}

/**
 * Deno has `process` too, but there a full pipe blocks `process.stdout`, and Ctrl-C with it, and `process.env` asks for
 * a permission.
 */
function deno(): Runtime {
  return {
    input: Deno.stdin,
    output: Deno.stdout,
    noColor: Deno.noColor,
    isTerminal: (stream) => [Deno.stdin, Deno.stdout, Deno.stderr][stream].isTerminal(),
    setRaw: (isRaw) => Deno.stdin.setRaw(isRaw),
    mayRead: (path) => Deno.permissions.querySync({ name: "read", path }).state === "granted",
  };
}

function node(): Runtime {
  const isTerminal = (stream: Descriptor): boolean => process.getBuiltinModule("node:tty").isatty(stream);
  // Node would take a disk or a folder for an empty input, and discard the output to a disk.
  const isFile = (stream: Descriptor): boolean => {
    const status = fstatSync(stream);
    return status.isFile() || status.isBlockDevice() || status.isDirectory();
  };
  let chunks: AsyncIterator<Uint8Array> | undefined;
  let write: Transport["write"] | undefined;
  const writer = (): Transport["write"] => {
    if (isFile(Stream.output)) return (data) => new Promise((resolve) => resolve(writeSync(Stream.output, data)));
    // The callback of a write is given its error too.
    const stream = process.stdout.on("error", () => {});
    return (data) =>
      new Promise((resolve, reject) => stream.write(data, (error) => error ? reject(error) : resolve(data.length)));
  };
  return {
    input: {
      read: readFromChunks(async () => {
        chunks ??= (isFile(Stream.input) ? createReadStream("", { fd: Stream.input }) : process.stdin)
          [Symbol.asyncIterator]();
        return (await chunks.next()).value;
      }),
    },
    output: { write: (data) => (write ??= writer())(data) },
    noColor: Boolean(process.env.NO_COLOR),
    isTerminal,
    setRaw: (isRaw) => void process.stdin.setRawMode(isRaw),
    mayRead: () => true,
  };
}

export const runtime: Runtime = "Deno" in globalThis ? deno() : node();

/** Whether whoever read the output has gone. */
export function isBrokenPipe(error: unknown): boolean {
  return error instanceof Error && (error.name === "BrokenPipe" || systemCode(error) === "EPIPE");
}

/** Whether Deno lacks a permission. */
export function lacksPermission(error: unknown): boolean {
  return error instanceof Error && error.name === "NotCapable";
}

/** A system error's name, such as `ENOENT`. */
export function systemCode(error: unknown): string | undefined {
  return (error as { code?: string } | undefined)?.code;
}
