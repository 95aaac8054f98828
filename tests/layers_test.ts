// The rules of docs/architecture.md, checked on the import graph that Deno sees, type imports included.
import assert from "node:assert/strict";
import { pathToFileURL } from "node:url";
import { ROOT, scratchFolder, succeed } from "./support/processes.ts";

/** From the top. An import stays within its line, or points down. */
const LAYERS = [
  ["src/cli/"],
  ["src/bridge/", "src/serialport/"],
  ["src/web/", "src/reconnect/"],
  ["src/drivers/", "src/testing/"],
  ["mod.ts"],
  ["src/attach/"],
  ["src/device/"],
  ["src/anchor/"],
  ["src/connection/", "src/capture/"],
  ["src/transport/", "src/wire/", "src/usb/"],
  ["src/support/"],
];
const FOR_DRIVERS = ["mod.ts", "src/drivers/shared/", "src/usb/", "src/support/"];

const BASE = pathToFileURL(ROOT).href;
const layerOf = (path: string) => LAYERS.findIndex((folders) => folders.some((folder) => path.startsWith(folder)));

function* sourcesIn(folder: string): Generator<string> {
  for (const { name, isDirectory } of Deno.readDirSync(ROOT + folder)) {
    if (isDirectory) yield* sourcesIn(`${folder}${name}/`);
    else yield folder + name;
  }
}

/** What each source file imports, by path from the root. */
async function importGraph(): Promise<Map<string, string[]>> {
  using folder = scratchFolder();
  const sources = ["mod.ts", ...sourcesIn("src/")];
  Deno.writeTextFileSync(`${folder.path}/all.ts`, sources.map((path) => `import "${BASE}${path}";`).join("\n"));
  const { modules } = JSON.parse(await succeed(Deno.execPath(), ["info", "--json", `${folder.path}/all.ts`]));
  return new Map(sources.map((path) => {
    const { dependencies = [] } = modules.find(({ specifier }) => specifier === BASE + path);
    const urls = dependencies.map(({ code, type }) => (code ?? type).specifier);
    return [
      path,
      urls.filter((url) => url.startsWith(BASE) && url.endsWith(".ts")).map((url) => url.slice(BASE.length)),
    ];
  }));
}

const graph = await importGraph();
const imports = [...graph].flatMap(([from, targets]) => targets.map((to) => ({ from, to })));

Deno.test("every source file is in a layer, and no import points up", () => {
  assert(imports.length > graph.size);
  assert.deepEqual([...graph.keys()].filter((path) => layerOf(path) < 0), []);
  assert.deepEqual(imports.filter(({ from, to }) => layerOf(to) < layerOf(from)), []);
});

Deno.test("no imports form a circle", () => {
  const cleared = new Set<string>();
  function visit(path: string, trail: string[]): void {
    assert(!trail.includes(path), [...trail.slice(trail.indexOf(path)), path].join(" → "));
    if (cleared.has(path)) return;
    for (const next of graph.get(path)!) visit(next, [...trail, path]);
    cleared.add(path);
  }
  for (const path of graph.keys()) visit(path, []);
});

Deno.test("a driver uses only its own files, the public names, drivers/shared/, usb/ and support/", () => {
  const trespasses = imports.filter(({ from, to }) => {
    const [driver] = from.match(/^src\/drivers\/\w+\//) ?? [];
    return driver && ![driver, ...FOR_DRIVERS].some((allowed) => to.startsWith(allowed));
  });
  assert.deepEqual(trespasses, []);
});
