import type { Command } from "../command.ts";

/**
 * In the order of the help. Each is loaded when it is needed, so that none slows the start of another. Commands that
 * share an option's name must agree on whether it takes a value.
 */
const LOADERS = new Map<string, () => Promise<Command>>([
  ["list", async () => (await import("./list.ts")).list],
  ["inspect", async () => (await import("./inspect.ts")).inspect],
  ["control", async () => (await import("./control.ts")).control],
  ["read", async () => (await import("./read.ts")).read],
  ["write", async () => (await import("./write.ts")).write],
  ["serial", async () => (await import("./serial.ts")).serial],
  ["bridge", async () => (await import("./bridge.ts")).bridge],
  ["hid", async () => (await import("./hid.ts")).hid],
  ["disk", async () => (await import("./disk.ts")).disk],
  ["watch", async () => (await import("./watch.ts")).watch],
  ["bench", async () => (await import("./bench.ts")).bench],
  ["serve", async () => (await import("./serve.ts")).serve],
  ["demo", async () => (await import("./demo.ts")).demo],
]);

export const COMMAND_NAMES: readonly string[] = [...LOADERS.keys()];

/** `name` is one of {@linkcode COMMAND_NAMES}. */
export function loadCommand(name: string): Promise<Command> {
  return LOADERS.get(name)!();
}

export function loadCommands(): Promise<Command[]> {
  return Promise.all(COMMAND_NAMES.map(loadCommand));
}
