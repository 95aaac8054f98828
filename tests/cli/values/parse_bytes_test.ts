import assert from "node:assert/strict";
import { parseBytes } from "../../../src/cli/values/parse_bytes.ts";
import { runs } from "../../support/property.ts";
import { fc } from "../../support/third_party.ts";

const hex = (byte: number) => byte.toString(16).padStart(2, "0");

Deno.test("a notation that can be read in two ways is refused with both readings", () => {
  const cases = {
    "{ 0x01, 10 }": ["01 10", "01 0a"],
    "0x01, 10": ["01 10", "01 0a"],
    "[16, 32]": ["16 32", "10 20"],
    "\\x01AB": ["01 ab", "01 41 42"],
  };
  for (const [text, readings] of Object.entries(cases)) {
    assert.throws(
      () => parseBytes("DATA", text),
      ({ message }) => readings.every((bytes) => message.includes(`"${bytes}"`)),
    );
  }
});

Deno.test("a notation whose language is plain is read as that language means it", () => {
  const cases = {
    "b'AT\\r\\x00'": [65, 84, 13, 0],
    "new Uint8Array([16, 32])": [16, 32],
    "uint8_t a[] = { 0x01, 10 }; // two": [1, 10],
    "[1, 200]": [1, 200],
    "<Buffer 10 20>": [16, 32],
    "\\r\\n\\101": [13, 10, 65],
  };
  for (const [text, expected] of Object.entries(cases)) assert.deepEqual([...parseBytes("DATA", text)], expected, text);
});

Deno.test("bytes that are pasted from C, JSON or Python are never sent as other bytes", () => {
  const notations = [
    (bytes) => JSON.stringify(bytes),
    (bytes) => `{ ${bytes.map((byte, i) => i % 2 ? byte : `0x${hex(byte)}`).join(", ")} }`,
    (bytes) => `bytes([${bytes.join(", ")}])`,
    (bytes) =>
      bytes.map((byte) => /\w/.test(String.fromCharCode(byte)) ? String.fromCharCode(byte) : `\\x${hex(byte)}`).join(
        "",
      ) + "\\x00",
  ];
  fc.assert(
    fc.property(fc.array(fc.nat(255), { minLength: 1 }), fc.nat(3), (bytes, n) => {
      try {
        assert.deepEqual([...parseBytes("DATA", notations[n](bytes))], n === 3 ? [...bytes, 0] : bytes);
      } catch (error) {
        if (error.code !== "invalid") throw error;
      }
    }),
    runs(3000),
  );
});

Deno.test("escapes whose backslashes the shell has taken are refused with advice", () => {
  assert.throws(() => parseBytes("DATA", "x01x02"), /single quotes/);
});

Deno.test("a length, wider numbers and a broken escape are not taken for bytes", () => {
  for (const text of ["new Uint8Array(16)", "bytes(16)", "[0x1234]", "[1000, 2000]", "b'\\q'"]) {
    assert.throws(() => parseBytes("DATA", text), { code: "invalid" }, text);
  }
});

Deno.test("brackets or quotes around what has only one reading do no harm", () => {
  const cases = {
    "Uint8Array.of(16)": [16],
    "[de, ad, 10]": [0xde, 0xad, 0x10],
    "[0102, 10]": [1, 2, 0x10],
    '"\\x01\\x02"': [1, 2],
  };
  for (const [text, expected] of Object.entries(cases)) assert.deepEqual([...parseBytes("DATA", text)], expected, text);
});
