/**
 * HID devices over USB/IP: input, output and feature reports, and the report descriptor as WebHID's collections. Start
 * with {@linkcode openHid}.
 *
 * @module
 */
export {
  type HidCallOptions,
  type HidInterfaceOptions,
  hidInterfaces,
  readReportDescriptor,
} from "./hid_interfaces.ts";
export { type Hid, type HidOptions, type HidReport, openHid, type SendReportOptions } from "./open_hid.ts";
export { parseReportDescriptor } from "./parse_report_descriptor.ts";
export type {
  HidCollection,
  HidReportInfo,
  HidReportItem,
  HidUnitSystem,
  ReportDescriptor,
  ReportType,
} from "./report_descriptor.ts";
