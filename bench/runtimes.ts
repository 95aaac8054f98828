// The installed tarball under Node and Bun, in turn with the source under Deno.
import { portFiles } from "../tests/support/port_files.ts";
import { succeed } from "../tests/support/processes.ts";
import { BUN, NEWEST_NODE, NODE_22, projectWithTarball, type Runtime } from "../tests/support/runtimes.ts";
import { heading, inTurn, ratio, row, summary } from "./report.ts";
import { trial } from "./runners.ts";
import { nameOf, type Shape } from "./transfers.ts";

const OTHERS = [NODE_22, NEWEST_NODE, BUN];

export async function runtimes(address: string, shapes: Shape[], rounds: number, seconds: number): Promise<void> {
  using project = await projectWithTarball();
  await portFiles(project.path, ["bench/trial.ts"]);
  const columns: number[][][] = [];
  for (const shape of shapes) {
    const options = { style: "done", shape, seconds } as const;
    const under = (runtime: Runtime) => async (): Promise<number> => {
      const [program] = await runtime.command();
      const args = ["bench/trial.js", "rate", address, JSON.stringify(options)];
      return JSON.parse(await succeed(program, args, { cwd: project.path }));
    };
    columns.push(await inTurn(rounds, [() => trial("rate", address, options), ...OTHERS.map(under)]));
  }
  heading("Runtime", ...shapes.map(nameOf));
  row("Deno, URB/s", ...columns.map(([deno]) => summary(deno)));
  for (const [i, { name }] of OTHERS.entries()) {
    row(`${name} ÷ Deno`, ...columns.map(([deno, ...others]) => ratio(others[i], deno)));
  }
}
