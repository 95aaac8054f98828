// Only a few thin files know which runtime they run on.
import assert from "node:assert/strict";
import { readdirSync, readFileSync } from "node:fs";
import { ROOT } from "../support/processes.ts";

/** Each file's code, without its comments. */
const sources = ["mod.ts", ...readdirSync(`${ROOT}src`, { recursive: true }).map((path) => `src/${path}`)]
  .filter((path) => path.endsWith(".ts"))
  .map((path) => ({ path, code: readFileSync(ROOT + path, "utf8").replace(/^\s*\/\*[^]*?\*\/|(^|\s)\/\/.*/gm, "") }));

const filesWith = (pattern: RegExp) => sources.filter(({ code }) => pattern.test(code)).map(({ path }) => path).sort();
const inLibrary = (path: string) => !path.startsWith("src/cli/");

Deno.test("only these files use a runtime's own globals", () => {
  const global = /\b(Deno|Bun|process)\??\.\w|typeof (Deno|Bun|process)\b|["'](Deno|Bun|(node:)?process)["']/;
  const onGlobalThis = /globalThis\.(Deno|Bun|process)\b|navigator\.userAgent/;
  assert.deepEqual(filesWith(RegExp(`${global.source}|${onGlobalThis.source}`)), [
    "src/cli/io/runtime.ts",
    "src/support/builtin.ts",
    "src/transport/listen.ts",
    "src/transport/tcp.ts",
  ]);
});

Deno.test("the library imports no built-in module, and only these files ask for one", () => {
  assert.deepEqual(filesWith(/^import (?!type)[^;]*"node:|(?<!typeof )import\("node:/m).filter(inLibrary), []);
  assert.deepEqual(filesWith(/\bbuiltin\(/).filter(inLibrary), [
    "src/support/timers.ts",
    "src/transport/pem.ts",
    "src/transport/tcp.ts",
    "src/transport/tls.ts",
  ]);
});

Deno.test("nothing uses what Node 22, the oldest Deno or a browser lacks", () => {
  const recent = /Promise\.try|RegExp\.escape|Error\.isError|\.(to|from|setFrom)(Hex|Base64)\(|DisposableStack|Float16/;
  assert.deepEqual(filesWith(recent), []);
  assert.deepEqual(filesWith(/\bBuffer\.|ReadableStream\.from/).filter(inLibrary), []);
  assert.deepEqual(filesWith(/\breportError\b/), ["src/support/report_uncaught.ts"]);
  assert.deepEqual(filesWith(/\bsetImmediate\b/), ["src/support/timers.ts"]);
});
