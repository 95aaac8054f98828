/**
 * `usbip-client`, the command line. Run it with `--help`.
 *
 * @module
 */
import { parseCommandLine } from "./command_line.ts";
import { ExitCode, report } from "./exit.ts";
import { withInterrupts } from "./interrupts.ts";
import { runtime } from "./runtime.ts";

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
