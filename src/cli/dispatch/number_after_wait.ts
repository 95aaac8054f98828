import { invalid } from "../../support/checks.ts";

/**
 * In `write … --wait 30`, 30 may be a time or a byte of data. This refuses the command line if it would be whole with
 * the number as a time. `check` throws for a command line that is not.
 */
export function refuseNumberAfterWait(args: string[], check: (args: string[]) => void): void {
  const at = args.findIndex((arg, i) => args[i - 1] === "--wait" && /^(0|[1-9]\d*)$/.test(arg));
  if (at < 0) return;
  try {
    check(args.toSpliced(at, 1));
  } catch {
    return;
  }
  const advice = `For a time, write --wait=${args[at]}s. Otherwise, put --wait last.`;
  throw invalid(`${args[at]} after --wait could be a time, or part of what is sent. ${advice}`);
}
