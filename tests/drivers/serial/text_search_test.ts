import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { decodeText, matchFinder, TextSearch } from "../../../src/drivers/serial/text_search.ts";
import { bytes } from "../../support/data.ts";
import { runs } from "../../support/property.ts";
import { fc } from "../../support/third_party.ts";

const character = fc.constantFrom("a", "b", "é", "😀", "\ufeff");
const brokenByte = fc.constantFrom(0x80, 0xbf, 0xc3, 0xe2, 0xed, 0xf0, 0x9f, 0xff).map((byte) => Uint8Array.of(byte));
const noisy = fc.array(fc.oneof(character.map(bytes), brokenByte), { maxLength: 40 }).map(Buffer.concat);

/** Gives a finder `step` more bytes at a time. */
function search(wanted, all: Uint8Array, step: number) {
  const find = matchFinder(wanted);
  for (let length = 0; length < all.length + step; length += step) {
    const end = find(all.subarray(0, length));
    if (end !== undefined) return end;
  }
}

Deno.test("a string or a pattern ends at the same byte, amid noise and wherever the pieces end", () => {
  const wanted = fc.array(character, { minLength: 1, maxLength: 5 }).map((characters) => characters.join(""));
  const property = fc.property(noisy, wanted, noisy, fc.integer({ min: 1, max: 9 }), (before, text, after, step) => {
    for (const all of [Buffer.concat([before, bytes(text), after]), before]) {
      const at = all.indexOf(bytes(text));
      const expected = at < 0 ? undefined : at + bytes(text).length;
      assert.deepEqual([search(text, all, step), search(RegExp(text), all, step)], [expected, expected]);
    }
  });
  fc.assert(property, runs(500));
});

Deno.test("a pattern that ends in noise, or inside a character, leaves the rest as it would have decoded", () => {
  const property = fc.property(noisy, fc.nat(12), (all, count) => {
    const end = search(RegExp(`^.{${count}}`, "s"), all, 200);
    if (end === undefined) return;
    const head = decodeText(all.subarray(0, end));
    assert.equal(head + decodeText(all.subarray(end)), decodeText(all));
    assert.equal(head.length, count + Number(decodeText(all).codePointAt(count - 1) > 0xffff));
  });
  fc.assert(property, runs(500));
});

Deno.test("a pattern is matched as far as the bytes go, and its lastIndex plays no part", () => {
  const pattern = Object.assign(/\d+/g, { lastIndex: 9000 });
  assert.equal(matchFinder(pattern)(bytes(`${" ".repeat(4090)}1234567890 `)), 4100);
  assert.equal(pattern.lastIndex, 9000);
});

Deno.test("a search for a string looks at each byte once, and starts afresh after a match", () => {
  let looks = 0;
  const counting = (piece) => ({
    length: piece.length,
    subarray: (start) =>
      new Proxy(piece.subarray(start), { get: (at, key) => (looks += +(key !== "length"), at[key]) }),
  });
  const [all, find] = [bytes("a".repeat(500)), matchFinder("aaab")];
  for (let length = 1; length <= all.length; length++) find(counting(all.subarray(0, length)));
  assert.equal(looks, all.length);
  const again = new TextSearch("aa");
  assert.deepEqual(["a", "ab", "a", "a", "a"].map((piece) => again.push(bytes(piece))), [
    undefined,
    1,
    undefined,
    1,
    undefined,
  ]);
});
