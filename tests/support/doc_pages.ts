import { ROOT } from "./processes.ts";

/** The sections of a page by their headings, each with its text and its blocks of code. */
export function sectionsOf(page: string): Map<string, { text: string; blocks: string[] }> {
  const [, ...sections] = Deno.readTextFileSync(ROOT + page).split(/^## /m);
  return new Map(sections.map((text) => [
    text.slice(0, text.indexOf("\n")),
    { text, blocks: [...text.matchAll(/^```.*\n([^]*?)^```/gm)].map(([, code]) => code) },
  ]));
}
