// The processes that take part in a benchmark.
import { fileURLToPath } from "node:url";
import { listDevices } from "../mod.ts";
import { ROOT, scratchFolder, succeed } from "../tests/support/processes.ts";
import { freePorts, until } from "../tests/support/waiting.ts";
import type { TRIALS } from "./trial.ts";

type Trials = typeof TRIALS;

export async function trial<Name extends keyof Trials>(
  name: Name,
  server: string,
  options: Parameters<Trials[Name]>[1],
): Promise<Awaited<ReturnType<Trials[Name]>>> {
  const script = fileURLToPath(new URL("trial.ts", import.meta.url));
  const args = ["run", "--allow-net", "--v8-flags=--expose-gc", script, name, server, JSON.stringify(options)];
  return JSON.parse(await succeed(Deno.execPath(), args));
}

/** The instant server, and the C client. */
export interface Yardstick extends AsyncDisposable {
  readonly address: string;
  readonly port: number;
  /** Runs the client with these arguments, and gives the number that it prints. */
  client(args: (string | number)[], busId?: string): Promise<number>;
}

export async function startYardstick(): Promise<Yardstick> {
  const folder = scratchFolder();
  const program = `${folder.path}/yardstick`;
  await succeed("cc", ["-O2", "-o", program, `${ROOT}bench/yardstick.c`]);
  const [port] = freePorts(1);
  const address = `127.0.0.1:${port}`;
  const server = new Deno.Command(program, { args: ["serve", String(port)] }).spawn();
  await until(() => listDevices(address).catch(() => false), "the yardstick's server");
  return {
    address,
    port,
    client: async (args, BUSID = "1-1") => Number(await succeed(program, args.map(String), { env: { BUSID } })),
    async [Symbol.asyncDispose]() {
      server.kill();
      await server.status;
      folder[Symbol.dispose]();
    },
  };
}
