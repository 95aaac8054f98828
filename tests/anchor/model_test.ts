// Random programs against servers that answer in every legal order, checked against a plain model of the contract.
import { runs } from "../support/property.ts";
import { fc } from "../support/third_party.ts";
import { ANCHORS, DEVICES, Program } from "./model/program.ts";

const anchor = fc.nat(ANCHORS - 1);
const device = fc.nat(DEVICES - 1);
const index = fc.nat(50);

const step = (weight: number, name: keyof Program, ...parameters: fc.Arbitrary<unknown>[]) => ({
  weight,
  arbitrary: fc.tuple(fc.constant(name), ...parameters),
});

const STEP = fc.oneof(
  step(30, "submit", device, fc.option(anchor), fc.constantFrom("plain", "plain", "resubmits", "kills", "times out")),
  step(30, "yield"),
  step(20, "wait", fc.constantFrom(1, 1, 5, 25, 300, 1000)),
  step(14, "complete", device, index, fc.constantFrom(0, 0, -32)),
  step(18, "serveUnlink", device, fc.constantFrom("cancel", "cancel", "lose the data", "unlink first", "withhold")),
  step(12, "serveProbe", device),
  step(20, "deliver", device, fc.oneof(fc.nat(120), fc.constant(Infinity))),
  step(5, "unlink", index),
  step(4, "kill", index),
  step(4, "expireTimeout", index),
  step(3, "add", anchor, index),
  step(2, "delete", anchor, index),
  step(2, "take", anchor),
  step(1, "scuttle", anchor),
  step(3, "unlinkAll", anchor),
  step(6, "killAll", anchor),
  step(1, "poison", anchor),
  step(2, "unpoison", anchor),
  step(3, "waitEmpty", anchor),
  step(1, "disconnect", device, fc.constantFrom("close", "eof", "reset")),
);

Deno.test("every URB finishes exactly once, data that arrived is delivered, and nothing waits for ever", async () => {
  const property = fc.asyncProperty(fc.array(STEP, { maxLength: 150, size: "max" }), async (steps) => {
    await using program = await Program.start();
    for (const [name, ...parameters] of steps) {
      const result = Reflect.apply(program[name], program, parameters);
      if (name === "yield") await result;
      program.checkAnchors();
    }
    await program.finish();
  });
  await fc.assert(property, runs(1000));
});
