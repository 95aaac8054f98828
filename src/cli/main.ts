/**
 * `usbip-client`, the command line. Run it with `--help`.
 *
 * @module
 */
import { parseCommandLine } from "./dispatch/command_line.ts";
import { ExitCode, report } from "./io/exit.ts";
import { withInterrupts } from "./io/interrupts.ts";
import { runtime } from "./io/runtime.ts";

/** Runs a command line, such as `["list", "pi.local"]`, and gives its exit code. */
export async function main(args: string[]): Promise<number> {
  try {
    await withInterrupts(await parseCommandLine(args));
    return ExitCode.ok;
  } catch (error) {
    return report(error);
  }
}

// An explicit exit, since a read of standard input cannot be cancelled.
if (import.meta.main) runtime.exit(await main(runtime.args));
