// Runs each file of parts/ on one Linux host. They share it, because a boot takes longer than most tests.
import { testsOnLinux } from "./guest.ts";

const test = testsOnLinux();
const folder = new URL("parts/", import.meta.url);
for (const name of [...Deno.readDirSync(folder)].map(({ name }) => name).sort()) {
  for (const define of Object.values(await import(new URL(name, folder).href))) define(test);
}
