// The numbers of the mass storage class's bulk-only transport (BOT 1.0), and of the SCSI commands that it carries.

export const MASS_STORAGE_CLASS = 0x08;
export const SCSI_SUBCLASS = 0x06;
export const BULK_ONLY_PROTOCOL = 0x50;

/** bmRequestType and bRequest. */
export const BULK_ONLY_RESET = { requestType: 0x21, request: 0xff } as const;
export const GET_MAX_LUN = { requestType: 0xa1, request: 0xfe } as const;
export const MAX_LUN = 15;

/** The wrappers of a command and of its status. The signatures are "USBC" and "USBS", little-endian. */
export const CommandWrapper = { size: 31, signature: 0x43425355 } as const;
export const StatusWrapper = { size: 13, signature: 0x53425355 } as const;

export const CommandStatus = { passed: 0, failed: 1, phaseError: 2 } as const;

export const Opcode = {
  testUnitReady: 0x00,
  requestSense: 0x03,
  inquiry: 0x12,
  modeSense6: 0x1a,
  startStopUnit: 0x1b,
  preventAllowRemoval: 0x1e,
  readCapacity10: 0x25,
  read10: 0x28,
  write10: 0x2a,
  synchronizeCache10: 0x35,
  read16: 0x88,
  write16: 0x8a,
  synchronizeCache16: 0x91,
  /** SERVICE ACTION IN(16), with {@linkcode READ_CAPACITY_ACTION}. */
  readCapacity16: 0x9e,
} as const;

export const READ_CAPACITY_ACTION = 0x10;
/** What READ CAPACITY(10) gives as the last block of a disk that is too large for it. */
export const MAX_BLOCK_10 = 0xffff_ffff;

export const SenseKey = {
  noSense: 0x0,
  recoveredError: 0x1,
  notReady: 0x2,
  mediumError: 0x3,
  illegalRequest: 0x5,
  unitAttention: 0x6,
  dataProtect: 0x7,
  abortedCommand: 0xb,
} as const;

/** Additional sense codes. */
export const SenseCode = {
  notReady: 0x04,
  writeError: 0x0c,
  readError: 0x11,
  invalidOpcode: 0x20,
  outOfRange: 0x21,
  invalidField: 0x24,
  noSuchLun: 0x25,
  writeProtected: 0x27,
  mediumChanged: 0x28,
  reset: 0x29,
  parametersChanged: 0x2a,
  noMedium: 0x3a,
} as const;
