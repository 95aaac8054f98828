import assert from "node:assert/strict";
import { parseBytes } from "../../../src/cli/values/parse_bytes.ts";
import { idsMeantBy, parseDevice } from "../../../src/cli/values/parse_device.ts";
import { parseDuration, parseEndpoint, parseNumber, parseSetup, parseSize } from "../../../src/cli/values/values.ts";

function accepts(parse: (text: string) => unknown, expected: unknown, ...texts: string[]) {
  for (const text of texts) assert.deepEqual(parse(text), expected, text);
}

function refuses(parse: (text: string) => unknown, message: RegExp, ...texts: string[]) {
  for (const text of texts) assert.throws(() => parse(text), { code: "invalid", message }, text);
}

Deno.test("a device is a bus id or VID:PID, however it is typed", () => {
  accepts(parseDevice, { vendorId: 0x46f4, productId: 2 }, "46f4:0002", "0X46F4:0x2", " 46F4 : 2 ", "４６ｆ４：２");
  accepts(parseDevice, "1-1.4", "1-1.4", "1\u20131.4", "\ufeff1-1.4\u00a0", "\ufffd\ufffd1-1.4\r");
  refuses(parseDevice, /VID:PID/, "12345:1", "1209:", "g:1");
});

Deno.test("a device may be named as lsusb, Windows, pyserial, the kernel and usbip print it", () => {
  const ids = { vendorId: 0x1209, productId: 0xa003 };
  accepts(
    parseDevice,
    ids,
    "ID 1209:a003",
    "Bus 001 Device 004: ID 1209:a003 Generic Board",
    "(1209:a003)",
    "USB\\VID_1209&PID_A003",
    "USBVID_1209&PID_A003",
    "VID_1209&PID_A003&REV_0100",
    "\u202aUSB\\VID_1209&PID_A003&MI_00\\6&2B9E1F&0&0000",
    "USB\\VID_1209&PID_A003\\5&3A1B&0&2",
    "FTDIBUS\\VID_1209+PID_A003+A50285BIA\\0000",
    "USB VID:PID=1209:A003 LOCATION=1-1",
    "idVendor=1209, idProduct=a003, bcdDevice= 1.00",
    "usb:v1209pA003d0100dc00",
  );
  accepts(parseDevice, { ...ids, serialNumber: "Ab1" }, "USB\\VID_1209&PID_A003\\Ab1", "VID:PID=1209:A003 SER=Ab1 X=1");
  accepts(
    parseDevice,
    "1-1.4",
    "1-1.4:",
    "1-1.4:1.0",
    "busid=1-1.4",
    "- busid 1-1.4 (1209:a003)",
    "1-1.4: Generic : Board",
  );
  refuses(parseDevice, /single quotes/, "USBVID_1209");
  accepts(idsMeantBy, "1209:0003", "1209-0003", "1209/0003", "0x1209, 0x0003", "12090003");
  accepts(idsMeantBy, undefined, "1-1", "10-12.4", "usbip-vudc.0");
});

Deno.test("an endpoint is an address, or a number where the direction is known", () => {
  const input = (text: string) => parseEndpoint(text, "in");
  accepts(input, 0x8a, "8a", "0X8A", "a");
  accepts((text) => parseEndpoint(text, "out"), 2, "2", "02", "0x2");
  refuses(input, /is an OUT endpoint.*needs an IN one/, "0x01");
  refuses(input, /01 to 0f or 81 to 8f/, "129", "0", "80", "");
  refuses(input, /write 0x81\.$/, "129");
  refuses(input, /write 0x8a\.$/, "10", "138");
});

Deno.test("bytes may be run together or parted, but not cut in half", () => {
  const parse = (text: string) => parseBytes("DATA", text);
  const forms = ["DEAD01", "de ad 1", "de:ad:01", "0xde, 0xAD, 0x01", "[0xde,0xad,1]", "\\xde\\xad\\x01", "de-ad-01"];
  accepts(parse, Uint8Array.of(0xde, 0xad, 1), ...forms);
  refuses(parse, /odd number of digits/, "dead1");
  refuses(parse, /"hello" is not/, "hello");
});

Deno.test("only an empty operand is no bytes", () => {
  const parse = (text: string) => parseBytes("DATA", text);
  accepts(parse, new Uint8Array(), "");
  refuses(parse, /For no bytes, give ""/, " ", ",", ":", "[]", "{ }", "\n", "\u200b");
  refuses(parse, /standard input/, "-", "--", "- de", "de -");
  refuses(parse, /"-1" is not/, "2, -1");
  refuses(parse, /- < FILE/, "firmware.bin");
});

Deno.test("a pasted dump is refused by its offset, with or without quotes around it", () => {
  const parse = (text: string) => parseBytes("DATA", text);
  const row = "de ad be ef 00 01 02 03 04 05 06 07 08 09 0a 0b";
  for (
    const [offset, rest] of [
      ["00000000", ": dead beef"],
      ["00000000", ": dead beef                                ...."],
      ["00000000", ": deadbeef"],
      ["00000003", ": de"],
      ["00000010", "  de ad be ef  |....|"],
      ["0000000", " adde efbe"],
      ["000000", " de ad be ef\n000004"],
      ["0000", "   de ad be ef"],
      ["0120", `   ${row}`],
      ["0x0000", ":  dead beef"],
      ["0x20000004", " <buffer>:\t0xde\t0xad"],
      ["10", ": de ad be ef"],
      ["0000", " - de ad be ef"],
    ]
  ) {
    const message = RegExp(`^${offset} in DATA looks like the offset`);
    refuses(parse, message, offset + rest, (offset + rest).split(/\s+/).join(" "));
  }
  refuses(parse, /^1234 in DATA/, `1234 ${row}\n1244 ${row}`);
  refuses(parse, /^00000000 in DATA/, "00000000  deadbeef cafef00d");
  for (
    const data of [
      "00000000 deadbeef",
      "0000 0001",
      "deadbeef 01",
      "0100 02",
      "5a5a  01 02",
      "a510 00112233445566778899aabbccddeeff",
      "00: 01: 02",
      "00:01:\n 02:03",
      "00  01 02",
    ]
  ) {
    assert.equal(parse(data).toHex(), data.replace(/\W/g, ""));
  }
});

Deno.test("a size takes binary multiples, and what could mean two things is refused", () => {
  const parse = (text: string) => parseSize("--bytes", text);
  accepts(parse, 65536, "64K", "64k", "64 KiB", "0x10000", "65536", "65_536", "0.0625M");
  refuses(parse, /--bytes .* 1,000s or in 1,024s/, "64KB");
  refuses(parse, /thousands or a fraction/, "1,000", "1.000");
  refuses(parse, /hexadecimal or decimal/, "0100");
  refuses(parse, /--bytes is a size/, "-1", "0", "1.5", "1e3", "lots");
  accepts((text) => parseNumber("--baud", text, 1, 1e6), 115200, "115200", "115.2k");
  accepts((text) => parseNumber("--port", text, 1, 0xffff), 13240, "013240");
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
  refuses(parse, /too large .* Write 0x80\. .* 0x80 0x06 0x0100 0\.$/, "128 6 256 0");
  refuses(parse, /INDEX is up to 4/, "80 06 0 0x10000");
});
