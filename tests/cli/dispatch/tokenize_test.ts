import assert from "node:assert/strict";
import { parseArgs } from "node:util";
import { tokenize } from "../../../src/cli/dispatch/tokenize.ts";
import { runs } from "../../support/property.ts";
import { fc } from "../../support/third_party.ts";

Deno.test("options and operands are told apart as node:util does it", () => {
  const known = { bytes: { help: "", value: "N", short: "n" }, quiet: { help: "", short: "q" } };
  const types = { bytes: { type: "string", short: "n" }, quiet: { type: "boolean", short: "q" } };
  const words = [
    "--bytes",
    "--bytes=",
    "--bytes=a=b",
    "--quiet",
    "--quiet=1",
    "--x",
    "--constructor",
    "--",
    "-",
    "",
    "a",
  ];
  const word = fc.constantFrom(...words, "-n", "-n5", "-n=5", "-q", "-qn", "-qn5", "-nq", "-xq", "-1");
  fc.assert(
    fc.property(fc.array(word, { maxLength: 5 }), (args) => {
      const { positionals, tokens } = parseArgs({ args, options: types, strict: false, tokens: true });
      const options = tokens.filter(({ kind }) => kind === "option").map(({ name, rawName, value }) => ({
        name,
        rawName,
        value,
      }));
      assert.deepEqual(tokenize(args, known), { operands: positionals, options });
    }),
    runs(1000),
  );
});
