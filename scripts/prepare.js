// Compiles the source into dist/, and completes package.json with the version and the exports of deno.json.
// npm runs it in a copy of the project, for `deno task pack` and for an install from git. Deno needs none of it.
// It is JavaScript, so that any Node can run it.
import { execSync } from "node:child_process";
import { mkdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";

// Not a dependency in package.json, where Deno would download it too.
const TYPESCRIPT = "typescript@7.1.2";

const COMPILER_OPTIONS = {
  // Node 22 lacks `using`.
  target: "es2024",
  module: "nodenext",
  rewriteRelativeImportExtensions: true,
  verbatimModuleSyntax: true,
  declaration: true,
  // `deno task check` does that, with the types of Deno.
  noCheck: true,
  types: [],
  rootDir: "..",
  outDir: ".",
};

/** What the typings need, whichever `lib` a project has chosen. */
const LIBRARIES = ["es2024", "esnext.disposable"].map((name) => `/// <reference lib="${name}" />\n`).join("");

const readJson = (path) => JSON.parse(readFileSync(path, "utf8"));
const compiled = (source, extension) => source.replace(/^\.\/(.*)\.ts$/, `./dist/$1${extension}`);

const { version, exports } = readJson("deno.json");
const sources = Object.values(exports);

rmSync("dist", { recursive: true, force: true });
mkdirSync("dist");
const files = sources.map((source) => `../${source}`);
writeFileSync("dist/tsconfig.json", JSON.stringify({ compilerOptions: COMPILER_OPTIONS, files }));
execSync(`npx --yes --package ${TYPESCRIPT} tsc --project dist`, { stdio: "inherit" });
rmSync("dist/tsconfig.json");

// Node has no npm: specifiers. It finds the package through package.json's optionalDependencies, which Deno ignores.
const xzModule = "dist/src/cli/images/xz.js";
writeFileSync(xzModule, readFileSync(xzModule, "utf8").replace(/"npm:(xz-decompress)@[^"]+"/, '"$1"'));
for (const typings of sources.map((source) => compiled(source, ".d.ts"))) {
  writeFileSync(typings, LIBRARIES + readFileSync(typings, "utf8"));
}

const command = `#!/usr/bin/env node
if (!Promise.withResolvers) {
  console.error(\`usbip-client needs Node 22 or later, and this is Node \${process.versions.node}.\`);
  process.exit(1);
}
const { main } = await import(".${compiled(exports["./cli"], ".js")}");
process.exit(await main(process.argv.slice(2)));
`;
const manifest = readJson("package.json");
writeFileSync(manifest.bin["usbip-client"], command, { mode: 0o755 });

const entries = Object.entries(exports).map(([name, source]) => [name, compiled(source, ".js")]);
const completed = {
  ...manifest,
  // The package holds no scripts/ to run.
  scripts: undefined,
  version,
  main: compiled(exports["."], ".js"),
  exports: { ...Object.fromEntries(entries), "./package.json": "./package.json" },
};
writeFileSync("package.json", `${JSON.stringify(completed, undefined, 2)}\n`);
