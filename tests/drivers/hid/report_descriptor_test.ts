import assert from "node:assert/strict";
import { itemsOf } from "../../../src/drivers/hid/items.ts";
import { parseReportDescriptor } from "../../../src/drivers/hid/mod.ts";
import { longestReport } from "../../../src/drivers/hid/report_descriptor.ts";
import { runs } from "../../support/property.ts";
import { fc } from "../../support/third_party.ts";
import { fromHex } from "./fixture.ts";
import { REAL_DESCRIPTORS } from "./real_descriptors.ts";

const POP = 0xb4;
const TYPES = ["input", "output", "feature"];
const collectionsOf = (name) => parseReportDescriptor(REAL_DESCRIPTORS[name].raw).collections;
const itemsIn = (hex) => parseReportDescriptor(fromHex(`a101 ${hex} c0`)).collections[0].inputReports[0].items;
const ids = (reports) => reports.map(({ reportId }) => reportId);
const has = (actual, expected) => assert.deepEqual(actual, { ...actual, ...expected });
const everyCollection = (collections) => collections.flatMap((each) => [each, ...everyCollection(each.children)]);

Deno.test("real descriptors have the report lengths that Chromium finds, but for what a Pop restores", () => {
  for (const [name, { raw, longest }] of Object.entries(REAL_DESCRIPTORS)) {
    const descriptor = parseReportDescriptor(raw);
    assert.deepEqual(TYPES.map((type) => longestReport(descriptor, type)), longest, name);
    assert.equal(descriptor.usesReportIds, name !== "keyboard" && name !== "mouse", name);
  }
});

Deno.test("a mouse has WebHID's shape, to the last field", () => {
  const [mouse] = collectionsOf("mouse");
  const { inputReports } = mouse;
  const rest = { inputReports, outputReports: [], featureReports: [] };
  const pointer = { usagePage: 1, usage: 1, type: 0, children: [], ...rest };
  assert.deepEqual(mouse, { usagePage: 1, usage: 2, type: 1, children: [pointer], ...rest });
  const [buttons, padding, axes] = inputReports[0].items;
  has(buttons, { isRange: true, usageMinimum: 0x90001, usageMaximum: 0x90003, reportSize: 1, reportCount: 3 });
  assert(!("usages" in buttons));
  has(padding, { isConstant: true, isRange: false, usages: [] });
  assert.deepEqual(axes, {
    isAbsolute: false,
    isArray: false,
    isBufferedBytes: false,
    isConstant: false,
    isLinear: true,
    isRange: false,
    isVolatile: false,
    hasNull: false,
    hasPreferredState: true,
    wrap: false,
    usages: [0x10030, 0x10031],
    reportSize: 8,
    reportCount: 2,
    unitExponent: 0,
    unitSystem: "none",
    unitFactorLengthExponent: 0,
    unitFactorMassExponent: 0,
    unitFactorTimeExponent: 0,
    unitFactorTemperatureExponent: 0,
    unitFactorCurrentExponent: 0,
    unitFactorLuminousIntensityExponent: 0,
    logicalMinimum: -127,
    logicalMaximum: 127,
    physicalMinimum: 0,
    physicalMaximum: 0,
  });
});

Deno.test("Pop restores the globals, but not the report id of the collections", () => {
  const [digitizer] = collectionsOf("digitizer");
  assert.deepEqual(digitizer.children.map(({ inputReports }) => ids(inputReports)), [[1], [2], [3]]);
  for (const { items: [position] } of digitizer.inputReports) {
    has(position, { usages: [0x10030, 0x10031], reportSize: 16, logicalMaximum: 12000, unitSystem: "english-linear" });
  }
  has(digitizer.inputReports[1].items[2], {
    isArray: true,
    hasNull: true,
    usageMinimum: 0x90000,
    usageMaximum: 0x90010,
  });
  const newtons = { unitFactorLengthExponent: 1, unitFactorMassExponent: 1, unitFactorTimeExponent: -2 };
  has(digitizer.inputReports[2].items[3], { ...newtons, unitExponent: 4, isLinear: false, physicalMaximum: 45 });
});

Deno.test("feature reports, several top collections, and collections with no usage", () => {
  const [edid, , brightness] = collectionsOf("monitor")[0].featureReports.map(({ items }) => items[0]);
  has(edid, { isBufferedBytes: true, usages: [0x800002] });
  has(brightness, { unitExponent: -2, unitFactorLengthExponent: -2, unitFactorLuminousIntensityExponent: 1 });
  const receiver = collectionsOf("logitechUnifyingReceiver");
  assert.deepEqual(receiver.map((c) => [c.usagePage, c.usage, ids(c.outputReports)]), [[0xff00, 1, [0x10]], [
    0xff00,
    2,
    [0x11],
  ], [0xff00, 4, [0x20, 0x21]]]);
  assert.deepEqual(receiver[0].inputReports[0].items[0].usages, [0xff000001]);
  const [joystick] = collectionsOf("sonyDualShock3");
  assert.deepEqual(ids(joystick.featureReports), [1, 2, 0xee, 0xef]);
  has(joystick.children[0], { usagePage: 1, usage: 0, type: 2 });
});

Deno.test("an extended usage brings its own page", () => {
  has(parseReportDescriptor(fromHex("0501 0b0100d0f1 a101 c0")).collections[0], { usagePage: 0xf1d0, usage: 1 });
  const [named, ranged, single] = itemsIn("0501 0b38020c00 0930 8102  0931 1b010000ff 2b080000ff 8102  1905 2905 8102");
  has(named, { usages: [0xc0238, 0x10030] });
  has(ranged, { isRange: true, usageMinimum: 0xff000001, usageMaximum: 0xff000008, usages: [0x10031] });
  has(single, { isRange: false, usages: [0x10005] });
});

Deno.test("a page that follows its usages is theirs, and a list of several pages keeps each", () => {
  has(parseReportDescriptor(fromHex("0901 0600ff a101 c0")).collections[0], { usagePage: 0xff00, usage: 1 });
  const [keys, mixed, extended] = itemsIn(
    "0508 1900 2965 0507 8100  0501 0930 050c 0938 8102  0931 0501 0b38020c00 8102",
  );
  has(keys, { usageMinimum: 0x70000, usageMaximum: 0x70065 });
  has(mixed, { usages: [0x10030, 0xc0038] });
  has(extended, { usages: [0x10031, 0xc0238] });
});

Deno.test("the lengths of reports follow the id that a Pop restores, unless there was none", () => {
  const lengths = (hex) => [...parseReportDescriptor(fromHex(`a101 7508 ${hex} c0`)).reportLengths.feature];
  assert.deepEqual(lengths("8501 9504 b102 a4 8502 9502 b102 b4 b102"), [[1, 8], [2, 2]]);
  assert.deepEqual(lengths("9504 a4 8502 b102 b4 b102"), [[2, 8]]);
});

Deno.test("limits are signed at every width, but for a maximum above a minimum that is not negative", () => {
  const limits = (hex) => itemsIn(`${hex} 8102`).flatMap((item) => [item.logicalMinimum, item.logicalMaximum]);
  assert.deepEqual(limits("160080 26ff7f"), [-32768, 32767]);
  assert.deepEqual(limits("1700000080 27ffffff7f"), [-(2 ** 31), 2 ** 31 - 1]);
  assert.deepEqual(limits("1580 25ff"), [-128, -1]);
  assert.deepEqual(limits("14 25ff"), [0, 255]);
  has(itemsIn("36d4fe 45f6 81aa")[0], {
    physicalMinimum: -300,
    physicalMaximum: -10,
    wrap: true,
    hasPreferredState: false,
    isVolatile: true,
  });
  assert.deepEqual(itemsIn("650f 80 6505 80").map(({ unitSystem }) => unitSystem), ["vendor-defined", "reserved"]);
});

Deno.test("a broken descriptor gives what can be read", () => {
  const { collections, reportLengths } = parseReportDescriptor(
    fromHex("c0 b4 7508 9502 8102 a101 fe0200c0c0 d1c0 b4 8102 26ff"),
  );
  assert.deepEqual(collections.map(({ inputReports }) => inputReports[0].items.length), [1]);
  assert.equal(reportLengths.input.get(0), 4);
  assert.equal(parseReportDescriptor(fromHex("77ffffffff 97ffffffff 80")).reportLengths.input.get(0), 65534);
});

Deno.test("deep nesting and a flood of items are bounded, and what follows them is still read", () => {
  const nested = parseReportDescriptor(fromHex(`${"a0".repeat(20_000)} 80 ${"c0".repeat(20_000)} 0902 a101 c0`));
  assert.equal(everyCollection([nested.collections[0]]).length, 50);
  assert.deepEqual(nested.collections.map(({ usage }) => usage), [0, 2]);
  const flood = parseReportDescriptor(fromHex("a0".repeat(50) + "80".repeat(100_000)));
  const listed = everyCollection(flood.collections).flatMap(({ inputReports }) => inputReports[0].items);
  assert(listed.length > 30_000 && listed.length <= 32_768);
});

Deno.test("any bytes parse, each into one item, and a parent's reports hold its children's", () => {
  const damaged = fc.tuple(
    fc.constantFrom(...Object.values(REAL_DESCRIPTORS)),
    fc.array(fc.tuple(fc.nat(), fc.nat(255))),
  )
    .map(([{ raw }, changes]) => changes.reduce((bytes, [at, byte]) => bytes.with(at % raw.length, byte), raw));
  fc.assert(
    fc.property(fc.oneof(damaged, fc.uint8Array({ maxLength: 300, size: "max" })), (raw) => {
      assert.deepEqual([...itemsOf(raw)].flatMap(({ bytes }) => [...bytes]), [...raw]);
      const { collections, reportLengths } = parseReportDescriptor(raw);
      for (const type of TYPES) {
        for (const length of reportLengths[type].values()) assert(Number.isInteger(length) && length < 65535);
        const itemsOfType = (collection) => collection[`${type}Reports`].flatMap(({ items }) => items);
        for (const collection of everyCollection(collections)) {
          if (!raw.some((byte) => (byte & 0xfc) === POP)) {
            assert(ids(collection[`${type}Reports`]).every((id) => reportLengths[type].has(id)));
          }
          assert(collection.children.flatMap(itemsOfType).every((item) => itemsOfType(collection).includes(item)));
        }
      }
    }),
    runs(500),
  );
});
