// The files that a command line names. `name` is the option or operand, for messages.
import { closeSync, openSync, promises, readFileSync, write } from "node:fs";
import { promisify } from "node:util";
import { messageOf } from "../support/errors.ts";
import { writeAll } from "../transport/transport.ts";
import { decodeText } from "./decode_text.ts";
import { lacksPermission, systemCode } from "./runtime.ts";

const REASONS: Record<string, string> = {
  ENOENT: "there is no such file or folder.",
  EISDIR: "it is a folder.",
  EACCES: "permission is denied.",
  ENOSPC: "the disk is full.",
};

/** A file that can be read at any place, and again. */
export interface InputFile extends AsyncDisposable {
  readonly size: number;
  /** Shorter than `length` only at the end of the file. */
  read(position: number, length: number): Promise<Uint8Array>;
}

/** In whichever encoding an editor saved it. */
export function readText(name: string, path: string): string {
  try {
    return decodeText(readFileSync(path));
  } catch (error) {
    throw failure("read", name, path, error);
  }
}

/** Refuses what has no size, such as a pipe. */
export async function openFile(name: string, path: string): Promise<InputFile> {
  const failed = (error: unknown): Promise<never> => Promise.reject(failure("read", name, path, error));
  const status = await promises.stat(path).catch(failed);
  if (!status.isFile()) return failed(status.isDirectory() ? REASONS.EISDIR : "it is not a regular file.");
  const file = await promises.open(path).catch(failed);
  return {
    size: status.size,
    async read(position, length) {
      const bytes = new Uint8Array(length);
      for (let at = 0; at < length;) {
        const { bytesRead } = await file.read(bytes, at, length - at, position + at).catch(failed);
        if (bytesRead === 0) return bytes.subarray(0, at);
        at += bytesRead;
      }
      return bytes;
    },
    [Symbol.asyncDispose]: () => file.close(),
  };
}

/** Creates or empties the file at once, so that a bad path shows before any other work is done. */
export function createFile(name: string, path: string): WritableStream<Uint8Array> {
  let fd: number;
  try {
    fd = openSync(path, "w");
  } catch (error) {
    throw failure("write", name, path, error);
  }
  const file = { write: async (data: Uint8Array) => (await promisify(write)(fd, data)).bytesWritten };
  const close = (): void => closeSync(fd);
  return new WritableStream({
    write: (chunk) =>
      writeAll(file, chunk).catch((error) => {
        close();
        throw failure("write", name, path, error);
      }),
    close,
    abort: close,
  });
}

function failure(access: "read" | "write", name: string, path: string, cause: unknown): Error {
  const reason = lacksPermission(cause) ? `run with --allow-${access}.` : REASONS[systemCode(cause) ?? ""];
  return new Error(`Cannot ${access} ${name} ${path}: ${reason ?? messageOf(cause)}`, { cause });
}
