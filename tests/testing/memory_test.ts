import assert from "node:assert/strict";
import { succeed } from "../support/processes.ts";

Deno.test("cancelled reads of an idle virtual device leave nothing behind", async () => {
  const script = new URL("cancelled_reads.ts", import.meta.url).href;
  const growths = JSON.parse(await succeed(Deno.execPath(), ["run", "-N", "--v8-flags=--expose-gc", script]));
  assert(growths.length === 4 && growths.every((bytes) => bytes < 300), `${growths} bytes for each read`);
});
