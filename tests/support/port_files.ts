// Makes files of this project, such as tests, into JavaScript that uses the installed package in place of the source.
import { cpSync } from "node:fs";
import { dirname, join, relative } from "node:path";
import manifest from "../../deno.json" with { type: "json" };
import { ROOT } from "./processes.ts";
import { tsc } from "./runtimes.ts";

const STAND_IN = "tests/runtimes/stand_in.ts";
const RELATIVE_IMPORT = /(?<=\b(?:from |import |import\()")\.[^"]*(?=")/g;

/** Each of `files`, and whatever they import of tests/ and bench/, gets a .js file at the same path in `project`. */
export async function portFiles(project: string, files: string[]): Promise<void> {
  const all = new Set([...files, STAND_IN]);
  for (const file of all) {
    let text = Deno.readTextFileSync(ROOT + file).replace(RELATIVE_IMPORT, (specifier) => {
      const target = join(dirname(file), specifier);
      if (target === "mod.ts" || target.startsWith("src/")) return installed(target, file);
      all.add(target);
      return specifier;
    });
    // For that file alone: the package must see the runtime as it is.
    if (/\bDeno\./.test(text) && file !== STAND_IN) {
      text = `import * as Deno from "./${relative(dirname(file), STAND_IN)}"; ${text}`;
    }
    Deno.mkdirSync(join(project, dirname(file)), { recursive: true });
    Deno.writeTextFileSync(join(project, file), text);
  }
  cpSync(`${ROOT}tests/fixtures`, `${project}/tests/fixtures`, { recursive: true });
  const compilerOptions = {
    target: "es2024",
    module: "nodenext",
    rewriteRelativeImportExtensions: true,
    noCheck: true,
  };
  await tsc(project, { compilerOptions, files: [...all] });
  for (const file of all) Deno.removeSync(join(project, file));
}

/** An entry point by its name, and any other file by its path. */
function installed(source: string, importer: string): string {
  const entry = Object.entries(manifest.exports).find(([, path]) => path === `./${source}`);
  if (entry) return join(manifest.name, entry[0]);
  return relative(dirname(importer), `node_modules/${manifest.name}/dist/${source.replace(/\.ts$/, ".js")}`);
}
