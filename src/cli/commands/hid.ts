import { type Hid, hidInterfaces, type HidReport, openHid, type ReportType } from "../../drivers/hid/mod.ts";
import { invalid } from "../../support/checks.ts";
import { MAX_CONTROL_SIZE } from "../../support/limits.ts";
import { hexBytes, listed } from "../../support/text.ts";
import { type Call, type Command, QUIET_OPTION } from "../command.ts";
import { DEVICE_OPTIONS, timeoutOf, withDevice, within } from "../target/connect.ts";
import { dataOf } from "../values/data.ts";
import { counted } from "../io/format.ts";
import { waitNotice } from "../io/notice.ts";
import { note } from "../io/output.ts";
import { parseNumber } from "../values/values.ts";

export const hid: Command = {
  operands: ["SERVER", "DEVICE"],
  details:
    `Prints a line for each input report, until --count, --timeout or Ctrl-C. --send goes first, so its answer shows.
DATA is hexadecimal, or - for standard input. It holds no report id, and is padded with zeros to the report's length.`,
  options: {
    send: { value: "DATA", help: "Send this output report", looksLike: /^([\da-f]{2}[ :,]*)+$/i },
    id: { value: "N", help: "The id of the report to send or get, if there are several" },
    feature: { help: "Print a feature report, or with --send set it; then exit" },
    count: { value: "N", help: "Exit after this many input reports; 0 only sends" },
    interface: { value: "N", help: "Use this HID interface, not the first" },
    json: { help: "Print a line of JSON for each report" },
    ...QUIET_OPTION,
    ...DEVICE_OPTIONS,
  },
  examples: ["pi.local 1-1.2", "localhost 1209:0005 --send '01 02 03' --count 1", "pi.local 1-1.2 --feature --id 3"],

  async run(call) {
    const [number, id] = ["interface", "id"].map((name) =>
      call.get(name, (name, text) => parseNumber(name, text, 0, 0xff))
    );
    const count = call.get("count", (name, text) => parseNumber(name, text, 0, Number.MAX_SAFE_INTEGER)) ?? Infinity;
    const limits = { signal: call.signal, timeout: timeoutOf(call) };
    const type = call.has("feature") ? "feature" : "output";
    if (type === "feature" && call.has("count")) throw invalid("--count is for input reports, and not for --feature.");
    if (type === "output" && call.has("id") && !call.has("send")) throw invalid("--id goes with --send or --feature.");
    const data = await call.get("send", (name, text) => dataOf(name, [text], { max: MAX_CONTROL_SIZE - 1, ...limits }));

    await withDevice(call, async (device) => {
      await using hid = await openHid(device, { interface: number, ...limits });
      const others = hidInterfaces(device).map(({ number }) => number).filter((other) => other !== hid.interface);
      if (number === undefined && others.length > 0) {
        tell(call, `This is HID interface ${hid.interface}. --interface chooses another: ${listed(others)}.`);
      }
      if (data) {
        const reportId = reportIdFor(hid, type, id);
        const lengths = hid.descriptor.reportLengths[type];
        if (data.length > (lengths.get(reportId) ?? -1)) {
          const declared = Array.from(lengths, ([id, length]) => `id ${id} of ${counted(length, "byte")}`);
          note(`Warning: the device declares no such ${type} report, and may ignore it. It has: ${listed(declared)}.`);
        }
        const report = padded(call, data, lengths.get(reportId));
        await hid[type === "feature" ? "sendFeatureReport" : "sendReport"](reportId, report, limits);
      } else if (type === "feature") {
        await print(call, hid, await hid.receiveFeatureReport(reportIdFor(hid, type, id), limits));
      }
      if (type === "feature") return;
      using notice = waitNotice(`a report from ${device.info.busId}`);
      const reports = hid.readable.getReader();
      for (let printed = 0; printed < count; printed++) {
        const { value } = await within(call, reports.read(), limits.timeout, "No report came");
        notice[Symbol.dispose]();
        await print(call, hid, value!);
      }
    });
  },
};

/** An id may be left out where there is no choice. */
function reportIdFor({ descriptor }: Hid, type: ReportType, given: number | undefined): number {
  const ids = [...descriptor.reportLengths[type].keys()];
  if (given !== undefined || !descriptor.usesReportIds) return given ?? 0;
  if (ids.length === 1) return ids[0];
  throw invalid(`Choose a report with --id. The device's ${type} reports are: ${listed(ids)}.`);
}

/** Most firmware ignores a report that is too short. */
function padded(call: Call, data: Uint8Array, length = 0): Uint8Array {
  if (data.length >= length) return data;
  tell(call, `Padded with zeros to the report's ${counted(length, "byte")}.`);
  const report = new Uint8Array(length);
  report.set(data);
  return report;
}

function print(call: Call, { descriptor }: Hid, report: HidReport): Promise<void> {
  if (call.has("json")) return call.output.json(report, 0);
  return call.output.line((descriptor.usesReportIds ? `id ${report.reportId}: ` : "") + hexBytes(report.data));
}

function tell(call: Call, text: string): void {
  if (!call.has("quiet")) note(text);
}
