import assert from "node:assert/strict";
import { existsSync } from "node:fs";
import { ROOT } from "./support/processes.ts";

const PAGES = ["README.md", ...[...Deno.readDirSync(`${ROOT}docs`)].map(({ name }) => `docs/${name}`)];
const anchorOf = (heading: string) => heading.toLowerCase().replace(/[^\w -]/g, "").replaceAll(" ", "-");

Deno.test("every link in the manual leads to a file, and to a heading that is there", () => {
  const broken = PAGES.flatMap((page) => {
    const url = new URL(`../${page}`, import.meta.url);
    return [...Deno.readTextFileSync(url).matchAll(/\]\((?!https:)([^)#]*)(?:#([^)]*))?\)/g)].filter(
      ([, path, anchor]) => {
        const target = new URL(path, url);
        if (!existsSync(target)) return true;
        return anchor &&
          ![...Deno.readTextFileSync(target).matchAll(/^#+ (.*)/gm)].some(([, text]) => anchorOf(text) === anchor);
      },
    ).map(([link]) => `${page}: ${link}`);
  });
  assert.deepEqual(broken, []);
});
