// The files of data that a command line names. `name` is the option or operand, for messages.
import { closeSync, openSync, promises, realpathSync, statSync, write } from "node:fs";
import { resolve } from "node:path";
import { invalid } from "../../support/checks.ts";
import { writeAll } from "../../transport/transport.ts";
import { fileError } from "./file_error.ts";
import { runtime, systemCode } from "./runtime.ts";

/** The disks that are no block devices: macOS's and BSD's raw disks, Linux's flash chips, and Windows's drives. */
const DISK_NAME = /^\/dev\/(r?disk\d|a?da\d|mtd\d)|^[\\/]{2}[.?][\\/](physicaldrive\d+|[a-z]:)$/i;

/** A file that can be read at any place, and again. */
export interface InputFile extends AsyncDisposable {
  readonly size: number;
  /** Shorter than `length` only at the end of the file. */
  read(position: number, length: number): Promise<Uint8Array>;
}

/** Refuses what has no size, such as a pipe. */
export async function openFile(name: string, path: string): Promise<InputFile> {
  const failed = (error: unknown): Promise<never> => Promise.reject(fileError("read", name, path, error));
  const status = await promises.stat(path).catch(failed);
  if (!status.isFile()) return failed(status.isDirectory() ? "it is a folder." : "it is not a regular file.");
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

/** By name, and if both exist also through links. */
export function isSameFile(one: string, other: string): boolean {
  try {
    if (resolve(one) === resolve(other)) return true;
    const [a, b] = [statSync(one), statSync(other)];
    return a.ino > 0 && a.ino === b.ino && a.dev === b.dev;
  } catch {
    return false;
  }
}

/** Whether `path` is a disk or a flash chip. Its size reads as 0, but writing to it destroys what it holds. */
export function isDisk(path: string): boolean {
  if (DISK_NAME.test(path)) return true;
  try {
    return runtime.mayRead(path) && (statSync(path).isBlockDevice() || DISK_NAME.test(realpathSync(path)));
  } catch {
    return false;
  }
}

/** Whether creating `path` would destroy something. */
export function holdsData(path: string): boolean {
  if (isDisk(path)) return true;
  try {
    if (runtime.mayRead(path)) return statSync(path).isFile() && statSync(path).size > 0;
    // With no permission to look, only trying to make it anew tells.
    if (!path.startsWith("/dev/")) closeSync(openSync(path, "wx"));
    return false;
  } catch (error) {
    // For any other failure, creating the file will say why.
    return systemCode(error) === "EEXIST";
  }
}

/**
 * Opens the file at once, so that a bad path shows before any other work is done. It is emptied unless it `appends`.
 */
export function createFile(
  name: string,
  path: string,
  { appends = false, mayBeDisk = false } = {},
): WritableStream<Uint8Array> {
  if (!mayBeDisk && isDisk(path)) throw invalid(`${name} ${path} is a disk, and would be overwritten. Name a file.`);
  let fd: number;
  try {
    fd = openSync(path, appends ? "a" : "w");
  } catch (error) {
    throw fileError("write", name, path, error);
  }
  // `promisify(write)` would be shorter, but its result differs between versions of Deno.
  const file = {
    write: (data: Uint8Array) =>
      new Promise<number>((resolve, reject) =>
        write(fd, data, (error, count) => error ? reject(error) : resolve(count))
      ),
  };
  const close = (): void => closeSync(fd);
  return new WritableStream({
    write: (chunk) =>
      writeAll(file, chunk).catch((error) => {
        close();
        throw fileError("write", name, path, error);
      }),
    close,
    abort: close,
  });
}
