// The numbers of the HID class: HID 1.11, 7.1 and 7.2.

export const HID_CLASS = 0x03;

export const HidDescriptorType = { hid: 0x21, report: 0x22 } as const;

export const HidRequest = { getReport: 0x01, setReport: 0x09, setIdle: 0x0a } as const;

/** The high byte of wValue in GET_REPORT and SET_REPORT. */
export const ReportTypeCode = { input: 1, output: 2, feature: 3 } as const;
