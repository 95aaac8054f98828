import process from "node:process";
import { fileURLToPath } from "node:url";
import { text } from "./data.ts";

export const ROOT = fileURLToPath(new URL("../..", import.meta.url));
export const CLI = `${ROOT}src/cli/main.ts`;
/** Windows has no signal that one process could send to another and that the other could catch. */
export const HAS_SIGNALS = process.platform !== "win32";
/** Only Deno has permissions. */
export const CLI_IS_DENO = !Deno.env.get("USBIP_CLIENT");

export interface RunOptions extends Pick<Deno.CommandOptions, "cwd" | "env"> {
  input?: Uint8Array;
}

export function start(program: string, args: string[], { cwd = ROOT, env }: RunOptions = {}): Deno.ChildProcess {
  const pipes = { stdin: "piped", stdout: "piped", stderr: "piped" } as const;
  return new Deno.Command(program, { args, cwd, env: { NO_COLOR: "1", ...env }, ...pipes }).spawn();
}

export async function run(program: string, args: string[], options: RunOptions = {}) {
  const child = start(program, args, options);
  const feeding = ReadableStream.from([options.input ?? new Uint8Array()]).pipeTo(child.stdin).catch(() => {});
  const [{ code, stdout, stderr }] = await Promise.all([child.output(), feeding]);
  return { code, bytes: stdout, stdout: text(stdout), stderr: text(stderr) };
}

/** Gives standard output, and throws if the program fails. */
export async function succeed(program: string, args: string[], options?: RunOptions): Promise<string> {
  const { code, stdout, stderr } = await run(program, args, options);
  if (code !== 0) throw new Error(`${program} ${args.join(" ")} exited with ${code}:\n${stdout}${stderr}`);
  return stdout;
}

/** A command line, split at spaces unless it is an array. It gets only --allow-net, unless `flags` says otherwise. */
export function cliArgs(line: string | string[], flags = ["--allow-net"]): string[] {
  return ["run", ...flags, CLI, ...typeof line === "string" ? line.split(" ").filter(Boolean) : line];
}

/** The program and its arguments. USBIP_CLIENT names another way to start it, such as `node path/to/bin.js`. */
export function cliCommand(line: string | string[], flags?: string[]): [string, string[]] {
  if (CLI_IS_DENO) return [Deno.execPath(), cliArgs(line, flags)];
  const [program, ...args] = Deno.env.get("USBIP_CLIENT")!.split(" ");
  return [program, [...args, ...cliArgs(line, []).slice(2)]];
}

export function cli(line: string | string[], options: RunOptions & { flags?: string[] } = {}) {
  return run(...cliCommand(line, options.flags), options);
}

export function example(name: string, ...args: string[]): Promise<string> {
  return succeed(Deno.execPath(), ["run", "--allow-net", `examples/${name}.ts`, ...args]);
}

/** A command that runs until it is stopped. */
export function running(line: string | string[], program?: string, flags?: string[]) {
  const child = program ? start(program, line as string[]) : start(...cliCommand(line, flags));
  const reader = child.stdout.getReader();
  let said = "";
  const stderr = child.stderr.pipeTo(new WritableStream({ write: (chunk) => void (said += text(chunk)) })).then(() =>
    said
  );
  const keyboard = child.stdin.getWriter();
  let exited = false;
  let seen = "";
  const status = child.status.finally(() => exited = true);
  return {
    keyboard,
    /** Standard error so far. */
    said: () => said,
    /** Gives the output from the last match up to the next one. */
    async expect(pattern: RegExp): Promise<string> {
      while (!pattern.test(seen)) {
        const { value } = await reader.read();
        if (!value) throw new Error(`The output ended with no ${pattern}:\n${seen}\n${await stderr}`);
        seen += text(value);
      }
      const { index, 0: match } = pattern.exec(seen)!;
      const before = seen.slice(0, index + match.length);
      seen = seen.slice(before.length);
      return before;
    },
    closeOutput: () => reader.cancel(),
    /** Where there are no signals, the command is killed, and so its exit code means nothing. */
    async exit(signal?: Deno.Signal) {
      if (signal) child.kill(HAS_SIGNALS ? signal : "SIGKILL");
      return { code: (await status).code, stderr: await stderr };
    },
    async [Symbol.asyncDispose]() {
      if (!exited) child.kill("SIGKILL");
      await Promise.allSettled([status, reader.cancel(), keyboard.abort(), stderr]);
    },
  };
}

export function scratchFolder() {
  const path = Deno.makeTempDirSync({ prefix: "usbip-test-" });
  return { path, [Symbol.dispose]: () => Deno.removeSync(path, { recursive: true }) };
}
