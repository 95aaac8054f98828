/** The three kinds of report. */
export type ReportType = "input" | "output" | "feature";

/** What a HID interface says of its reports. */
export interface ReportDescriptor {
  /** The bytes, as the device sent them. */
  readonly raw: Uint8Array;
  /** The top-level collections, as WebHID gives them. */
  readonly collections: HidCollection[];
  /** Whether reports begin with an id. If not, every report's id is 0. */
  readonly usesReportIds: boolean;
  /** For each type, the bytes in each report by its id. The id's own byte is not counted. */
  readonly reportLengths: Readonly<Record<ReportType, ReadonlyMap<number, number>>>;
}

/** WebHID's `HIDCollectionInfo`. A collection's reports hold the items of its children too. */
export interface HidCollection {
  /** The page of `usage`: 1 is Generic Desktop, and from 0xff00 up they are the vendor's. */
  usagePage: number;
  /** What the collection is, within its page: 6 on page 1 is a keyboard. */
  usage: number;
  /** 0 is physical, 1 application, and 2 logical. */
  type: number;
  /** The collections inside this one. */
  children: HidCollection[];
  /** From the device, in the order of their first items. */
  inputReports: HidReportInfo[];
  /** To the device. */
  outputReports: HidReportInfo[];
  /** In both directions, on request. */
  featureReports: HidReportInfo[];
}

/** WebHID's `HIDReportInfo`. */
export interface HidReportInfo {
  /** 0 if the interface uses no ids. */
  reportId: number;
  /** In the order of their bits in the report. */
  items: HidReportItem[];
}

/** WebHID's `HIDUnitSystem`. */
export type HidUnitSystem =
  | "none"
  | "si-linear"
  | "si-rotation"
  | "english-linear"
  | "english-rotation"
  | "vendor-defined"
  | "reserved";

/** WebHID's `HIDReportItem`: fields of one size and kind. A usage here has its page in the upper 16 bits. */
export interface HidReportItem {
  /** Values are from a fixed origin, and not changes since the last report. */
  isAbsolute: boolean;
  /** Each field holds the index of a usage that is active, as in a keyboard's list of keys. */
  isArray: boolean;
  /** The fields are a stream of bytes. */
  isBufferedBytes: boolean;
  /** Read-only, and usually padding. */
  isConstant: boolean;
  /** Values are in proportion to what is measured. */
  isLinear: boolean;
  /** The usages run from `usageMinimum` to `usageMaximum`. */
  isRange: boolean;
  /** The device may change the value by itself. */
  isVolatile: boolean;
  /** A value outside the logical limits means that there is none. */
  hasNull: boolean;
  /** The control returns to a state of rest when it is let go. */
  hasPreferredState: boolean;
  /** Values roll over at the limits. */
  wrap: boolean;
  /** The usages that are named one by one. Left out of a range that has none. */
  usages?: number[];
  /** The first usage of a range. */
  usageMinimum?: number;
  /** The last usage of a range. */
  usageMaximum?: number;
  /** Bits in each field. */
  reportSize: number;
  /** The number of fields. */
  reportCount: number;
  /** The power of ten that the unit is multiplied by. */
  unitExponent: number;
  /** The system of the six factors that make up the unit. */
  unitSystem: HidUnitSystem;
  /** The power of centimetres, radians, inches or degrees. */
  unitFactorLengthExponent: number;
  /** The power of grams or slugs. */
  unitFactorMassExponent: number;
  /** The power of seconds. */
  unitFactorTimeExponent: number;
  /** The power of kelvins or degrees Fahrenheit. */
  unitFactorTemperatureExponent: number;
  /** The power of amperes. */
  unitFactorCurrentExponent: number;
  /** The power of candelas. */
  unitFactorLuminousIntensityExponent: number;
  /** The least value of a field. If it is negative, the fields are signed. */
  logicalMinimum: number;
  /** The greatest value of a field. */
  logicalMaximum: number;
  /** `logicalMinimum` in the unit. */
  physicalMinimum: number;
  /** `logicalMaximum` in the unit. */
  physicalMaximum: number;
}

/** The bytes in the longest report of a type, without its id; 0 if there is none. */
export function longestReport({ reportLengths }: ReportDescriptor, type: ReportType): number {
  return Math.max(0, ...reportLengths[type].values());
}
