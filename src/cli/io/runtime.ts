// All that the command line does differently under Deno than under Node and Bun.
import { readFromChunks, type Transport } from "../../transport/transport.ts";
import { keepingCtrlZ, writingOnlyUtf8 } from "./windows_console.ts";

const FULL_PIPE_PAUSE = 10;

/** The file descriptors of the standard streams. */
export const Stream = { input: 0, output: 1, error: 2 } as const;
type Descriptor = typeof Stream[keyof typeof Stream];

export type SignalName = "SIGHUP" | "SIGINT" | "SIGTERM";

interface Runtime {
  readonly args: string[];
  /** Its name and version, and the system's name. */
  readonly description: string;
  readonly isWindows: boolean;
  /** Whether NO_COLOR is set. */
  readonly noColor: boolean;
  readonly input: Pick<Transport, "read">;
  /** A full pipe holds up the write, and not the process. */
  readonly output: Pick<Transport, "write">;
  /** Gives the number of bytes taken. Nothing is queued, since an exit would discard it. */
  writeError(data: Uint8Array): number;
  isTerminal(stream: Descriptor): boolean;
  /** Passes each key on as it is typed, with no echo. */
  setRaw(isRaw: boolean): void;
  /** Gives the function that stops listening. */
  onSignal(name: SignalName, listener: () => void): () => void;
  /** Whether reading `path` would be allowed, with no prompt. */
  mayRead(path: string): boolean;
  readFile(path: string): Uint8Array;
  /** Whether reading an environment variable would be allowed, with no prompt. */
  mayReadVariable(name: string): boolean;
  variable(name: string): string | undefined;
  exit(code: number): never;
}

/**
 * Deno has `process` too. But loading it slows the start, a full pipe blocks its `stdout` and Ctrl-C with it, and its
 * `env` asks for a permission.
 */
function deno(): Runtime {
  const isWindows = Deno.build.os === "windows";
  let isRaw = false;
  return {
    args: Deno.args,
    description: `Deno ${Deno.version.deno} (${Deno.build.os})`,
    isWindows,
    noColor: Deno.noColor,
    input: isWindows ? keepingCtrlZ(Deno.stdin, () => isRaw) : Deno.stdin,
    output: isWindows && Deno.stdout.isTerminal() ? writingOnlyUtf8(Deno.stdout) : Deno.stdout,
    writeError: (data) => Deno.stderr.writeSync(data),
    isTerminal: (stream) => [Deno.stdin, Deno.stdout, Deno.stderr][stream].isTerminal(),
    setRaw: (wanted) => Deno.stdin.setRaw(isRaw = wanted),
    onSignal(name, listener) {
      Deno.addSignalListener(name, listener);
      return () => Deno.removeSignalListener(name, listener);
    },
    mayRead: (path) => Deno.permissions.querySync({ name: "read", path }).state === "granted",
    readFile: Deno.readFileSync,
    mayReadVariable: (variable) => Deno.permissions.querySync({ name: "env", variable }).state === "granted",
    variable: (name) => Deno.env.get(name),
    exit: Deno.exit,
  };
}

function node({ process } = globalThis): Runtime {
  const fs = process.getBuiltinModule("node:fs");
  // Node's own streams would take a disk or a folder for an empty input, and discard the output to a disk.
  const isFile = (stream: Descriptor): boolean => {
    const status = fs.fstatSync(stream);
    return status.isFile() || status.isBlockDevice() || status.isDirectory();
  };
  const reader = (): AsyncIterator<Uint8Array> =>
    (isFile(Stream.input) ? fs.createReadStream("", { fd: Stream.input }) : process.stdin)[Symbol.asyncIterator]();
  const writer = (): Transport["write"] => {
    if (isFile(Stream.output)) return (data) => new Promise((resolve) => resolve(fs.writeSync(Stream.output, data)));
    // The callback of a write is given its error too.
    const stream = process.stdout.on("error", () => {});
    return (data) =>
      new Promise((resolve, reject) => stream.write(data, (error) => error ? reject(error) : resolve(data.length)));
  };
  let chunks: AsyncIterator<Uint8Array> | undefined;
  let write: Transport["write"] | undefined;
  return {
    args: process.argv.slice(2),
    description: `${
      process.versions.bun ? `Bun ${process.versions.bun}` : `Node ${process.version}`
    } (${process.platform})`,
    isWindows: process.platform === "win32",
    noColor: Boolean(process.env.NO_COLOR),
    input: { read: readFromChunks(async () => (await (chunks ??= reader()).next()).value) },
    output: { write: (data) => (write ??= writer())(data) },
    writeError(data) {
      try {
        return fs.writeSync(Stream.error, data);
      } catch (error) {
        // After `2>&1`, the pipe is the one that `process.stdout` has made non-blocking.
        if (systemCode(error) !== "EAGAIN") throw error;
        Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, FULL_PIPE_PAUSE);
        return 0;
      }
    },
    isTerminal: process.getBuiltinModule("node:tty").isatty,
    setRaw: (isRaw) => void process.stdin.setRawMode(isRaw),
    onSignal(name, listener) {
      process.on(name, listener);
      return () => void process.off(name, listener);
    },
    mayRead: () => true,
    readFile: (path) => fs.readFileSync(path),
    mayReadVariable: () => true,
    variable: (name) => process.env[name],
    exit: (code) => process.exit(code),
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
