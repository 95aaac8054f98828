import assert from "node:assert/strict";
import { classDescriptor } from "../../src/cli/inspect/class_descriptors.ts";
import { reportItems } from "../../src/cli/inspect/report_items.ts";
import { hidDevice, serialDevice, serve, Stall } from "../../src/testing/mod.ts";
import { cli } from "../support/processes.ts";
import { runs } from "../support/property.ts";
import { countRoundTrips } from "../support/round_trips.ts";
import { fc } from "../support/third_party.ts";

const squeezed = (lines: string[]) => lines.map((line) => line.trim().replace(/ +/g, " "));

async function inspected(address: string, rest: string) {
  await using link = countRoundTrips(address);
  const { code, stdout, stderr } = await cli(`inspect ${link.address} ${rest}`);
  assert.equal(code, 0, stderr);
  return { roundTrips: link.count, text: squeezed(stdout.split("\n")).join("\n") };
}

Deno.test("inspect decodes CDC and HID descriptors, by ids in 6 round trips", async () => {
  const serial = serialDevice();
  serial.interfaces[0].extra!.push(Uint8Array.of(13, 0x24, 0x0f, 3, 0, 0, 0, 0, 0xea, 0x05, 0, 0, 0));
  await using server = serve([serial, hidDevice()]);
  const [cdc, hid] = await Promise.all(["1209:0003", "1209:0005"].map((ids) => inspected(server.address, ids)));
  assert.match(cdc.text, /CDC Header:\nbcdCDC 1.10\n/);
  assert.match(cdc.text, /CDC ACM:\nbmCapabilities 0x06 line coding and serial state, sends break\n/);
  assert.match(cdc.text, /CDC Union:\nbControlInterface 0\nbSubordinateInterface 1\n/);
  assert.match(cdc.text, /iMACAddress 3 SN-serial\n.*\nwMaxSegmentSize 1514\n/);
  assert.match(hid.text, /bcdHID 1.11\n[^]*wDescriptorLength 25\nReport Descriptor \(25 bytes\):\n06 00 ff Usage Page/);
  assert.deepEqual([cdc.roundTrips, hid.roundTrips], [6, 6]);
});

Deno.test("a HID device that answers only when configured takes 7, and a mute one is still shown", async () => {
  const [strict, mute] = [hidDevice(), hidDevice({ productId: 6 })];
  const { control } = strict;
  let isConfigured = false;
  strict.reset = () => isConfigured = true;
  strict.control = (...request) => isConfigured ? control!(...request) : Promise.reject(new Stall());
  mute.control = undefined;
  await using server = serve([strict, mute]);
  const [late, never] = await Promise.all(["1209:0005", "1209:0006"].map((ids) => inspected(server.address, ids)));
  assert.match(late.text, /Input \(Data, Variable, Absolute\)/);
  assert.match(never.text, /SN-hid[^]*Report Descriptor: \(unreadable\)/);
  assert.deepEqual([late.roundTrips, never.roundTrips], [7, 7]);
});

Deno.test("report items follow their usage page and their signs, through a push and a pop", () => {
  const descriptor = Uint8Array.fromHex("0501a1010930a40509158125ff0930b425ff09310b3802" + "0c00550e810626");
  assert.deepEqual(reportItems(descriptor).map((line) => line.slice(16)), [
    "Usage Page (Generic Desktop)",
    "Collection (Application)",
    ...[
      "Usage (X)",
      "Push",
      "Usage Page (Button)",
      "Logical Minimum (-127)",
      "Logical Maximum (-1)",
      "Usage (0x30)",
      "Pop",
      "Logical Maximum (255)",
      "Usage (Y)",
      "Usage (Consumer: 0x0238)",
      "Unit Exponent (-2)",
      "Input (Data, Variable, Relative)",
      "Truncated",
    ].map((line) => `  ${line}`),
  ]);
});

Deno.test("any bytes are shown, in lines of bounded length", () => {
  const byte = fc.oneof(fc.nat(255), fc.constantFrom(0, 1, 2, 6, 7, 0x0f, 0x1b, 0xa1, 0xa4, 0xb4, 0xc0));
  fc.assert(
    fc.property(
      fc.array(byte, { maxLength: 40, size: "max" }),
      fc.constantFrom([2, 0x24], [3, 0x21]),
      (body, [kind, type]) => {
        const entry = Uint8Array.of(body.length + 2, type, ...body);
        const lines = [...classDescriptor(entry, kind, new Map()), ...reportItems(entry)];
        assert(lines.length >= 2 && lines.every((line) => line.length < 200 && !/undefined|NaN/.test(line)));
      },
    ),
    runs(500),
  );
  assert(reportItems(new Uint8Array(4096).fill(0xa0)).every((line) => line.length < 80));
  assert.deepEqual(classDescriptor(Uint8Array.of(4, 0x24, 0, 1), 2, new Map()), ["Descriptor 0x24: 04 24 00 01"]);
});
