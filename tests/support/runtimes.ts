// The other runtimes and the compiler, all from npm, and a project in which the tarball is installed.
import { scratchFolder, succeed } from "./processes.ts";

export const TYPESCRIPT = "typescript@7.1.2";

export interface Runtime {
  readonly name: string;
  /** The program and its flags, to be followed by a script. Downloads it the first time. */
  command(): Promise<string[]>;
}

function fromNpm(name: string, spec: string, printPath: string[], flags: string[] = []): Runtime {
  let path: Promise<string> | undefined;
  // Outside the project, whose files an older Deno need not understand.
  const find = () => succeed("npx", ["--yes", spec, ...printPath], { cwd: "/" });
  return { name, command: async () => [(await (path ??= find())).trim(), ...flags] };
}

const NODE_PATH = ["--print", "process.execPath"];

export const NODE_20 = fromNpm("Node 20", "node@20.20.2", NODE_PATH);
export const NODE_22 = fromNpm("Node 22", "node@22.23.3", NODE_PATH);
export const NEWEST_NODE = fromNpm("Node 26", "node@26.10.0", NODE_PATH);
export const BUN = fromNpm("Bun", "bun@1.5.0", NODE_PATH);
export const OLDEST_DENO = fromNpm("Deno 2.1", "deno@2.1.0", ["eval", "--print", "Deno.execPath()"], ["run", "-A"]);
export const DENO: Runtime = { name: "Deno", command: () => Promise.resolve([Deno.execPath(), "run", "-A"]) };

/** A plain Node project. Remove it when done. */
export function emptyProject(fields: object = {}) {
  const folder = scratchFolder();
  Deno.writeTextFileSync(`${folder.path}/package.json`, JSON.stringify({ type: "module", ...fields }));
  return folder;
}

/** A plain Node project, with the tarball of `deno task pack` and the `others` installed. Remove it when done. */
export async function projectWithTarball(...others: string[]) {
  const project = emptyProject();
  const name = (await succeed(Deno.execPath(), ["task", "pack", project.path])).trim();
  await succeed("npm", ["install", "--no-audit", "--no-fund", `./${name}`, ...others], { cwd: project.path });
  return { ...project, tarball: `${project.path}/${name}` };
}

/** Runs TypeScript's compiler on a configuration, and throws with its complaints. */
export async function tsc(folder: string, configuration: object, spec = TYPESCRIPT): Promise<void> {
  Deno.writeTextFileSync(`${folder}/tsconfig.json`, JSON.stringify(configuration));
  await succeed("npx", ["--yes", "--package", spec, "tsc"], { cwd: folder });
  Deno.removeSync(`${folder}/tsconfig.json`);
}
