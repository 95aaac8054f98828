/** The sections that the command line names, or all of them. Exits if it names one that there is not. */
export function chosenSections<Section>(sections: Record<string, Section>): Section[] {
  const chosen = Deno.args.length > 0 ? Deno.args : Object.keys(sections);
  const unknown = chosen.find((name) => !Object.hasOwn(sections, name));
  if (unknown) {
    console.error(`There is no section ${unknown}. Choose from ${Object.keys(sections).join(", ")}.`);
    Deno.exit(2);
  }
  return chosen.map((name) => sections[name]);
}
