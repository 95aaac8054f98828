import assert from "node:assert/strict";
import {
  parseBytes,
  parseDevice,
  parseDuration,
  parseEndpoint,
  parseNumber,
  parseSetup,
  parseSize,
} from "../../src/cli/values.ts";

function accepts(parse: (text: string) => unknown, expected: unknown, ...texts: string[]) {
  for (const text of texts) assert.deepEqual(parse(text), expected, text);
}

function refuses(parse: (text: string) => unknown, message: RegExp, ...texts: string[]) {
  for (const text of texts) assert.throws(() => parse(text), { code: "invalid", message }, text);
}

Deno.test("a device is a bus id or VID:PID, however it is typed", () => {
  accepts(parseDevice, { vendorId: 0x46f4, productId: 2 }, "46f4:0002", "0X46F4:0x2", " 46F4 : 2 ", "４６ｆ４：２");
  accepts(parseDevice, "1-1.4", "1-1.4", "1\u20131.4", "\ufeff1-1.4\u00a0");
  refuses(parseDevice, /VID:PID/, "12345:1", "1209:", "g:1");
});

Deno.test("an endpoint is an address, or a number where the direction is known", () => {
  const input = (text: string) => parseEndpoint(text, "in");
  accepts(input, 0x8a, "8a", "0X8A", "a");
  accepts((text) => parseEndpoint(text, "out"), 2, "2", "02", "0x2");
  refuses(input, /is an OUT endpoint.*needs an IN one/, "0x01");
  refuses(input, /01 to 0f or 81 to 8f/, "129", "0", "80", "");
});

Deno.test("bytes may be run together or parted, but not cut in half", () => {
  const parse = (text: string) => parseBytes("DATA", text);
  const forms = ["DEAD01", "de ad 1", "de:ad:01", "0xde, 0xAD, 0x01", "[0xde,0xad,1]", "\\xde\\xad\\x01", "de-ad-01"];
  accepts(parse, Uint8Array.of(0xde, 0xad, 1), ...forms);
  refuses(parse, /odd number of digits/, "dead1");
  refuses(parse, /"hello" is not/, "hello");
});

Deno.test("a size takes binary multiples, and what could mean two things is refused", () => {
  const parse = (text: string) => parseSize("--bytes", text);
  accepts(parse, 65536, "64K", "64k", "64 KiB", "0x10000", "65536", "65_536", "0.0625M");
  refuses(parse, /--bytes .* 1,000s or in 1,024s/, "64KB");
  refuses(parse, /thousands or a fraction/, "1,000", "1.000");
  refuses(parse, /hexadecimal or decimal/, "0100");
  refuses(parse, /--bytes is a size/, "-1", "0", "1.5", "1e3", "lots");
  accepts((text) => parseNumber("--baud", text, 1, 1e6), 115200, "115200", "115.2k");
});

Deno.test("a time is milliseconds, unless it has a unit or looks like seconds", () => {
  const parse = (text: string) => parseDuration("--timeout", text);
  accepts(parse, 1500, "1500", "1500MS", "1.5s", "1.5 s");
  refuses(parse, /seconds or milliseconds/, "5", "100.5");
  refuses(parse, /is a time/, "soon", "5 constructor", "9999h");
});

Deno.test("a setup is hexadecimal, and a field that looks decimal is refused by name", () => {
  const parse = (text: string) => parseSetup(text.split(" "));
  accepts(parse, { requestType: 0x80, request: 6, value: 0x100, index: 0 }, "80 06 0100 0000", "0x80 6 0x100 0");
  refuses(parse, /VALUE 256 could be hexadecimal or decimal/, "0x80 6 256 0");
  refuses(parse, /TYPE 64 could be/, "64 01 0 0");
  refuses(parse, /INDEX is up to 4/, "80 06 0 0x10000");
});
