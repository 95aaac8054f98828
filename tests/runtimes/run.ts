// Runs ported test files, under any runtime, and prints each failure. It does not exit by itself: a socket or a timer
// that the package leaves behind shows as a process that never ends.
import process from "node:process";
import { args, tests } from "./stand_in.ts";

const TIME_LIMIT = 120_000;

// Tests hear of uncaught errors as a page does.
if (!("Deno" in globalThis)) {
  const target = new EventTarget();
  globalThis.addEventListener = target.addEventListener.bind(target);
  globalThis.removeEventListener = target.removeEventListener.bind(target);
  process.on("uncaughtException", (error) => {
    if (target.dispatchEvent(Object.assign(new Event("error", { cancelable: true }), { error }))) fail(error);
  });
}

let current = "loading";
let failures = 0;

function fail(error: unknown): void {
  console.log(`FAILED ${current}\n`, error);
  failures++;
  process.exitCode = 1;
}

function giveUp(): void {
  fail("It did not end.");
  process.exit();
}

for (const file of args) await import(new URL(`../../${file.replace(/\.ts$/, ".js")}`, import.meta.url).href);
for (const { name, body } of tests) {
  current = name;
  const timer = setTimeout(giveUp, TIME_LIMIT);
  await Promise.resolve().then(body).catch(fail);
  clearTimeout(timer);
}
console.log(`${tests.length} tests, ${failures} failures`);
