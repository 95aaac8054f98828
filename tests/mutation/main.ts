// deno task test:mutation [PERCENT] [SEED] [FILE...]: has Stryker break the core in small ways, one at a time, and
// prints the breakages that no test notices. It tries a random PERCENT of them, 15 by default.
import { ROOT, scratchFolder, succeed } from "../support/processes.ts";

const STRYKER = "@stryker-mutator/core@9.6.1";
const CORE = ["src/anchor/*.ts", "src/connection/*.ts", "src/device/*stream*.ts"];
/** In turn, up to the first failure. The quick ones come first. */
const TESTS = [
  "tests/anchor/anchor_test.ts tests/connection/cancel_races_test.ts tests/connection/keep_alive_test.ts",
  "tests/device/*stream*_test.ts",
  "tests/connection/held_unlinks_test.ts",
  "tests/device tests/connection tests/anchor",
];

interface Mutant {
  id: string;
  status: string;
  replacement: string;
  location: Record<"start" | "end", { line: number; column: number }>;
}

const [percent = "15", seed = String(Date.now() % 1e6), ...files] = Deno.args;
using folder = scratchFolder();
await succeed("cp", [
  "-r",
  ...["deno.json", "mod.ts", "src", "tests", "examples"].map((name) => ROOT + name),
  folder.path,
]);

// Stryker cannot sample, so the command passes at once for the rest, and notes those that it tries.
const command = `id=$__STRYKER_ACTIVE_MUTANT__
if [ -n "$id" ]; then
  [ $((0x$(echo ${seed} $id | sha256sum | cut -c1-7) % 100)) -lt ${percent} ] || exit 0
  echo $id >>${folder.path}/tried
fi
${TESTS.map((files) => `${Deno.execPath()} task --quiet test:only --fail-fast --reporter=dot ${files}`).join(" && ")}`;
const config = {
  testRunner: "command",
  commandRunner: { command },
  mutate: files.length > 0 ? files : CORE,
  reporters: ["json"],
  concurrency: 2,
  timeoutMS: 10_000,
  disableTypeChecks: false,
};
Deno.writeTextFileSync(`${folder.path}/stryker.conf.json`, JSON.stringify(config));
await succeed("npx", ["-y", STRYKER, "run"], { cwd: folder.path });

const tried = new Set(Deno.readTextFileSync(`${folder.path}/tried`).trim().split("\n"));
const report = JSON.parse(Deno.readTextFileSync(`${folder.path}/reports/mutation/mutation.json`));
let [all, survivors, hangs] = [0, 0, 0];
for (const [path, { source, mutants }] of Object.entries<{ source: string; mutants: Mutant[] }>(report.files)) {
  all += mutants.length;
  for (const { id, status, replacement, location: { start, end } } of mutants) {
    if (tried.has(id) && status === "Timeout") hangs++;
    if (!tried.has(id) || status !== "Survived") continue;
    const line = source.split("\n")[start.line - 1];
    const original = line.slice(start.column - 1, end.line === start.line ? end.column - 1 : undefined);
    console.log(`${path}:${start.line}  ${original}  →  ${replacement.replace(/\s+/g, " ")}`);
    survivors++;
  }
}
const score = (100 * (1 - survivors / tried.size)).toFixed(1);
console.log(
  `Seed ${seed}: the tests noticed ${tried.size - survivors} of ${tried.size} (${score}%), drawn from ${all}.`,
);
console.log(`${hangs} of those were noticed by a timeout, which a busy machine can feign.`);
