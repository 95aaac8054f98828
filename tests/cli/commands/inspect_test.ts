import assert from "node:assert/strict";
import { classDescriptor } from "../../../src/cli/commands/inspect/class_descriptors.ts";
import { reportItems } from "../../../src/cli/commands/inspect/report_items.ts";
import { hidDevice, serialDevice, serve, Stall, type VirtualDevice } from "../../../src/testing/mod.ts";
import { cli } from "../../support/processes.ts";
import { runs } from "../../support/property.ts";
import { countRoundTrips } from "../../support/round_trips.ts";
import { fc } from "../../support/third_party.ts";

const squeezed = (lines: string[]) => lines.map((line) => line.trim().replace(/ +/g, " "));

/**
 * What `inspect` prints, in `expected` round trips. Another process may be sent a reply while it still acts on an
 * earlier one, which can only make the count too high. So a higher one is taken again.
 */
async function inspected(device: () => VirtualDevice, expected: number) {
  for (let tries = 1;; tries++) {
    const plugged = device();
    await using server = serve([plugged]);
    await using link = countRoundTrips(server.address);
    const { code, stdout, stderr } = await cli(`inspect ${link.address} 1209:000${plugged.productId}`);
    assert.equal(code, 0, stderr);
    if (link.count > expected && tries < 10) continue;
    assert.equal(link.count, expected);
    return squeezed(stdout.split("\n")).join("\n");
  }
}

Deno.test("inspect decodes CDC and HID descriptors, by ids in 6 round trips", async () => {
  const serial = serialDevice();
  serial.interfaces[0].extra!.push(Uint8Array.of(13, 0x24, 0x0f, 3, 0, 0, 0, 0, 0xea, 0x05, 0, 0, 0));
  const [cdc, hid] = await Promise.all([inspected(() => serial, 6), inspected(hidDevice, 6)]);
  assert.match(cdc, /CDC Header:\nbcdCDC 1.10\n/);
  assert.match(cdc, /CDC ACM:\nbmCapabilities 0x06 line coding and serial state, sends break\n/);
  assert.match(cdc, /CDC Union:\nbControlInterface 0\nbSubordinateInterface 1\n/);
  assert.match(cdc, /iMACAddress 3 SN-serial\n.*\nwMaxSegmentSize 1514\n/);
  assert.match(hid, /bcdHID 1.11\n[^]*wDescriptorLength 25\nReport Descriptor \(25 bytes\):\n06 00 ff Usage Page/);
});

Deno.test("a HID device that answers only when configured takes 7, and a mute one is still shown", async () => {
  function strict(): VirtualDevice {
    const device = hidDevice();
    let isConfigured = false;
    return {
      ...device,
      reset: () => isConfigured = true,
      control: (...request) => isConfigured ? device.control!(...request) : Promise.reject(new Stall()),
    };
  }
  const mute = () => ({ ...hidDevice(), control: undefined });
  const [late, never] = await Promise.all([inspected(strict, 7), inspected(mute, 7)]);
  assert.match(late, /Input \(Data, Variable, Absolute\)/);
  assert.match(never, /SN-hid[^]*Report Descriptor: \(unreadable\)/);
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
