import assert from "node:assert/strict";
import { cli, succeed } from "./processes.ts";

/** Runs one command line with Debian's usbip and with ours, and gives the output on which they agree. */
export async function listsAsUsbipDoes(port: number): Promise<string> {
  const line = ["--tcp-port", String(port), "list", "-r", "127.0.0.1"];
  const theirs = await succeed("/usr/sbin/usbip", line);
  const { code, stdout } = await cli(line, { flags: ["-NR"] });
  assert.deepEqual([code, stdout], [0, theirs]);
  return theirs;
}
