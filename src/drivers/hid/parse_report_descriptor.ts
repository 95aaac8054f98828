import { checkBytes } from "../../support/checks.ts";
import { MAX_CONTROL_SIZE } from "../../support/limits.ts";
import { type Item, itemsOf, toSigned } from "./items.ts";
import type { HidCollection, HidReportItem, HidUnitSystem, ReportDescriptor, ReportType } from "./report_descriptor.ts";

/** As in Chromium, the items of a deeper collection go to its ancestors. */
const MAX_DEPTH = 50;
/** An item is listed in each collection around it. This bounds the total, and so the time to walk or print them. */
const MAX_LISTINGS = 1 << 15;
/** What one control transfer can carry beside the id. */
const MAX_REPORT_LENGTH = MAX_CONTROL_SIZE - 1;

const USAGE_ITEMS: Item["name"][] = ["Usage", "Usage Minimum", "Usage Maximum"];
const UNIT_SYSTEMS: HidUnitSystem[] = ["none", "si-linear", "si-rotation", "english-linear", "english-rotation"];

/** The latest item of each name. */
type Globals = { readonly [name in Item["name"]]?: Item };

/** A Usage, Usage Minimum or Usage Maximum, with the page that held when it came. */
type GivenUsage = Pick<Item, "name" | "value"> & { readonly page: number };

/** The usages of one main item. */
interface Locals {
  usages: number[];
  minimum?: number;
  maximum?: number;
}

/**
 * Parses a HID report descriptor. A broken one gives what can be read, in bounded time and memory.
 *
 * @example
 * ```ts
 * import { parseReportDescriptor } from "@usbip/client/hid";
 * import assert from "node:assert/strict";
 *
 * const dial = Uint8Array.of(5, 1, 9, 0x37, 0xa1, 1, 0x15, 0x81, 0x25, 0x7f, 0x75, 8, 0x95, 1, 0x81, 6, 0xc0);
 * const [item] = parseReportDescriptor(dial).collections[0].inputReports[0].items;
 * assert.deepEqual([item.logicalMinimum, item.logicalMaximum, item.isAbsolute], [-127, 127, false]);
 * ```
 */
export function parseReportDescriptor(raw: Uint8Array): ReportDescriptor {
  const collections: HidCollection[] = [];
  const reportBits = { input: new Map<number, number>(), output: new Map(), feature: new Map() };
  const ancestors: HidCollection[] = [];
  const pushed: Globals[] = [];
  let globals: Globals = {};
  let given: GivenUsage[] = [];
  /** The id in `collections`. In WebHID a Pop leaves it as it is, where on the wire it restores it. */
  let reportId = 0;
  let usesReportIds = false;
  let depth = 0;
  let listings = 0;

  function addItem(type: ReportType, flags: number): void {
    const item = reportItem(flags, globals, localsOf(given, globals));
    const wireId = (globals["Report ID"]?.value ?? 0) & 0xff || reportId;
    reportBits[type].set(wireId, (reportBits[type].get(wireId) ?? 0) + item.reportSize * item.reportCount);
    usesReportIds ||= reportId !== 0;
    if ((listings += ancestors.length) > MAX_LISTINGS) return;
    for (const { [`${type}Reports` as const]: reports } of ancestors) {
      const report = reports.find((report) => report.reportId === reportId);
      if (report) report.items.push(item);
      else reports.push({ reportId, items: [item] });
    }
  }

  function beginCollection(type: number): void {
    if (++depth > MAX_DEPTH) return;
    const [usage = pageOf(globals)] = localsOf(given, globals).usages;
    const contents = { children: [], inputReports: [], outputReports: [], featureReports: [] };
    const collection = { usagePage: usage >>> 16, usage: usage & 0xffff, type: type & 0xff, ...contents };
    (ancestors.at(-1)?.children ?? collections).push(collection);
    ancestors.push(collection);
  }

  function endCollection(): void {
    depth = Math.max(depth - 1, 0);
    if (ancestors.length > depth) ancestors.pop();
  }

  for (const item of itemsOf(checkBytes("A report descriptor", raw).subarray(0, MAX_CONTROL_SIZE))) {
    const { name, value } = item;
    if (name === "Input") addItem("input", value);
    else if (name === "Output") addItem("output", value);
    else if (name === "Feature") addItem("feature", value);
    else if (name === "Collection") beginCollection(value);
    else if (name === "End Collection") endCollection();
    else {
      if (name === "Report ID") reportId = value & 0xff;
      if (USAGE_ITEMS.includes(name)) given.push({ name, value, page: pageOf(globals) });
      else if (name === "Push") pushed.push(globals);
      else if (name === "Pop") globals = pushed.pop() ?? globals;
      else globals = { ...globals, [name]: item };
      continue;
    }
    given = [];
  }

  const lengths = (type: ReportType): Map<number, number> =>
    new Map(Array.from(reportBits[type], ([id, bits]) => [id, Math.min(Math.ceil(bits / 8), MAX_REPORT_LENGTH)]));
  const reportLengths = { input: lengths("input"), output: lengths("output"), feature: lengths("feature") };
  return { raw, collections, usesReportIds, reportLengths };
}

/** The usage page, in the upper 16 bits. */
function pageOf(globals: Globals): number {
  return (globals["Usage Page"]?.value ?? 0) << 16 >>> 0;
}

/**
 * An extended usage brings its own page. A page that follows the last usages is theirs (HID 1.11, 6.2.2.8). But once a
 * usage has come under the last page, the device is listing several pages, and the earlier usages keep their own.
 */
function localsOf(given: GivenUsage[], globals: Globals): Locals {
  const lastPage = pageOf(globals);
  const settled = given.findLastIndex(({ value, page }) => value <= 0xffff && page === lastPage);
  const all = (wanted: Item["name"]): number[] =>
    given.flatMap(({ name, value, page }, i) => {
      if (name !== wanted) return [];
      return value > 0xffff ? value : (i < settled ? page : lastPage) + value;
    });
  return { usages: all("Usage"), minimum: all("Usage Minimum").at(-1), maximum: all("Usage Maximum").at(-1) };
}

function reportItem(flags: number, globals: Globals, locals: Locals): HidReportItem {
  const has = (bit: number): boolean => (flags >> bit & 1) === 1;
  const unit = globals["Unit"]?.value ?? 0;
  const factor = (nibble: number): number => toSigned(unit >> 4 * nibble, 4);
  const [logicalMinimum, logicalMaximum] = limits(globals["Logical Minimum"], globals["Logical Maximum"]);
  const [physicalMinimum, physicalMaximum] = limits(globals["Physical Minimum"], globals["Physical Maximum"]);
  return {
    isConstant: has(0),
    isArray: !has(1),
    isAbsolute: !has(2),
    wrap: has(3),
    isLinear: !has(4),
    hasPreferredState: !has(5),
    hasNull: has(6),
    isVolatile: has(7),
    isBufferedBytes: has(8),
    ...usagesOf(locals),
    reportSize: globals["Report Size"]?.value ?? 0,
    reportCount: globals["Report Count"]?.value ?? 0,
    unitExponent: toSigned(globals["Unit Exponent"]?.value ?? 0, 4),
    unitSystem: factor(0) === -1 ? "vendor-defined" : UNIT_SYSTEMS[factor(0)] ?? "reserved",
    unitFactorLengthExponent: factor(1),
    unitFactorMassExponent: factor(2),
    unitFactorTimeExponent: factor(3),
    unitFactorTemperatureExponent: factor(4),
    unitFactorCurrentExponent: factor(5),
    unitFactorLuminousIntensityExponent: factor(6),
    logicalMinimum,
    logicalMaximum,
    physicalMinimum,
    physicalMaximum,
  };
}

/** Both are signed. But many devices write 0 to 255 as `15 00 25 ff`, and Linux takes that as it is meant. */
function limits(minimum?: Item, maximum?: Item): [number, number] {
  const least = minimum?.signed ?? 0;
  return [least, (least < 0 ? maximum?.signed : maximum?.value) ?? 0];
}

function usagesOf(
  { usages, minimum, maximum }: Locals,
): Pick<HidReportItem, "isRange" | `usage${"s" | "Minimum" | "Maximum"}`> {
  // WebHID does not call a range of one usage a range.
  if (minimum === maximum) return { isRange: false, usages: minimum === undefined ? usages : [...usages, minimum] };
  return { isRange: true, usageMinimum: minimum ?? 0, usageMaximum: maximum ?? 0, ...usages.length > 0 && { usages } };
}
