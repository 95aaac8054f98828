// The numbers of the USB Communications Device Class that a serial port uses (CDC 1.2 and its PSTN subclass).

export const CdcClass = { communications: 0x02, data: 0x0a } as const;
export const ACM_SUBCLASS = 0x02;

/** The descriptor type of a class-specific interface descriptor, and the subtypes in its third byte. */
export const CS_INTERFACE = 0x24;
export const Functional = { header: 0x00, callManagement: 0x01, acm: 0x02, union: 0x06 } as const;

/** bmRequestType: a class request to an interface. */
export const CLASS_OUT = 0x21;
export const CLASS_IN = 0xa1;

export const AcmRequest = {
  setLineCoding: 0x20,
  getLineCoding: 0x21,
  setControlLineState: 0x22,
  sendBreak: 0x23,
} as const;
export const ControlLine = { dtr: 0x01, rts: 0x02 } as const;

export const SERIAL_STATE = 0x20;
export const SerialState = { dcd: 0x01, dsr: 0x02, ring: 0x08 } as const;
