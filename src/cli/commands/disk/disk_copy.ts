// What the copies to and from a disk have in common.
import { createHash } from "node:crypto";
import type { Disk, DiskCallOptions } from "../../../drivers/disk/mod.ts";
import { concat } from "../../../support/bytes.ts";
import { invalid } from "../../../support/checks.ts";
import { UsbipError } from "../../../support/errors.ts";
import type { Call } from "../../command.ts";
import { ask, inputIsTerminal } from "../../io/input.ts";
import { note } from "../../io/output.ts";
import { timeoutOf } from "../../target/connect.ts";

/** A copy that can be broken off by the loss of the link, and taken up again. */
export interface DiskCopy {
  /** Checks, and asks the user. Nothing is changed before this has succeeded. `name` describes the disk. */
  prepare(disk: Disk, name: string): Promise<void>;
  /** Copies all that is left. `hasLeft` says whether an error came of the device's leaving. */
  run(disk: Disk, hasLeft: (error: unknown) => Promise<boolean>): Promise<void>;
  /** Throws unless `disk`, which has come back, holds what it should. Left out if the copy cannot be taken up again. */
  checkReturn?(disk: Disk): Promise<void>;
  /** Called last, however a copy that was prepared has ended. */
  end(hasFailed: boolean): Promise<void> | void;
}

/** A run of the disk's bytes, and the hash of what they should be. */
export interface Stretch {
  readonly block: number;
  readonly length: number;
  readonly hash: string;
}

export function stretchOf(block: number, pieces: readonly Uint8Array[]): Stretch {
  const hash = pieces.reduce((hash, piece) => hash.update(piece), createHash("sha256"));
  return { block, length: pieces.reduce((total, { length }) => total + length, 0), hash: hash.digest("base64") };
}

export async function readStretch(call: Call, disk: Disk, { block, length }: Stretch): Promise<Uint8Array> {
  const pieces: Uint8Array[] = [];
  // One command at a time, since --timeout is for each.
  for (let at = 0, size; at < length; at += size) {
    size = Math.min(disk.commandSize, length - at);
    pieces.push(
      (await disk.read(block + at / disk.blockSize, Math.ceil(size / disk.blockSize), limitsOf(call))).subarray(
        0,
        size,
      ),
    );
  }
  return concat(pieces);
}

export function matches(stretch: Stretch, data: Uint8Array): boolean {
  return stretchOf(stretch.block, [data]).hash === stretch.hash;
}

export async function checkSameData(call: Call, disk: Disk, stretches: readonly Stretch[]): Promise<void> {
  for (const stretch of new Set(stretches)) {
    if (!matches(stretch, await readStretch(call, disk, stretch))) {
      throw notTheSame(`its data from block ${stretch.block} on`);
    }
  }
}

export function notTheSame(difference: string): UsbipError {
  return new UsbipError("transfer", `The disk that came back is not the one that left: it differs in ${difference}.`);
}

/** With `warnings`, a mere "y" is not enough. They are shown with --yes and --quiet too. */
export async function confirm(call: Call, action: string, warnings: readonly string[] = []): Promise<void> {
  const lines = [action, ...warnings.map((warning) => `WARNING: ${warning}`)];
  if (!call.has("yes") && !inputIsTerminal()) throw invalid(`${lines.join(" ")} Add --yes to go ahead.`);
  if (!call.has("yes") || !call.has("quiet") || warnings.length > 0) lines.forEach(note);
  if (call.has("yes")) return;
  const answer = await ask("Type yes to go ahead:", call.signal);
  if (!(warnings.length > 0 ? /^yes$/i : /^y(es)?$/i).test(answer)) throw new Error("Nothing was written.");
}

export function capacityOf({ blockSize, blockCount }: Disk): number {
  return blockSize * blockCount;
}

export function limitsOf(call: Call): DiskCallOptions {
  return { signal: call.signal, timeout: timeoutOf(call) };
}
