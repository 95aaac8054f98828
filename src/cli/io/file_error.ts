import { messageOf } from "../../support/errors.ts";
import { lacksPermission, systemCode } from "./runtime.ts";

const REASONS: Record<string, string> = {
  ENOENT: "there is no such file or folder.",
  EISDIR: "it is a folder.",
  EACCES: "permission is denied.",
  ENOSPC: "the disk is full.",
};

/** Deno opens these only with every permission. */
const SPECIAL_FILE = /^\/(dev|proc|sys)\/(?!null$)/;

/** `name` is the option or operand that gave `path`. */
export function fileError(access: "read" | "write", name: string, path: string, cause: unknown): Error {
  const permission = SPECIAL_FILE.test(path) || messageOf(cause).includes("--allow-all") ? "all" : access;
  const reason = lacksPermission(cause) ? `run with --allow-${permission}.` : REASONS[systemCode(cause) ?? ""];
  return new Error(`Cannot ${access} ${name} ${path}: ${reason ?? messageOf(cause)}`, { cause });
}
