/** How a transfer ended. Any other failure rejects. */
export type USBTransferStatus = "ok" | "stall" | "babble";

/** The result of an IN transfer. */
export class USBInTransferResult {
  /** How it ended. */
  readonly status: USBTransferStatus;
  /** What was received, over an `ArrayBuffer` of exactly that size. */
  readonly data?: DataView;

  /** Makes a result. */
  constructor(status: USBTransferStatus, data?: DataView) {
    this.status = status;
    this.data = data;
  }
}

/** The result of an OUT transfer. */
export class USBOutTransferResult {
  /** How it ended. */
  readonly status: USBTransferStatus;
  /** How many bytes the device took. */
  readonly bytesWritten: number;

  /** Makes a result. */
  constructor(status: USBTransferStatus, bytesWritten = 0) {
    this.status = status;
    this.bytesWritten = bytesWritten;
  }
}

/** One packet of an isochronous IN transfer. Its `data` is a view into that of the whole transfer. */
export class USBIsochronousInTransferPacket extends USBInTransferResult {}

/** One packet of an isochronous OUT transfer. */
export class USBIsochronousOutTransferPacket extends USBOutTransferResult {}

/** The result of an isochronous IN transfer. */
export class USBIsochronousInTransferResult {
  /** One for each packet that was asked for. */
  readonly packets: USBIsochronousInTransferPacket[];
  /** Every packet, each at the offset that the lengths asked for give it. */
  readonly data?: DataView;

  /** Makes a result. */
  constructor(packets: USBIsochronousInTransferPacket[], data?: DataView) {
    this.packets = packets;
    this.data = data;
  }
}

/** The result of an isochronous OUT transfer. */
export class USBIsochronousOutTransferResult {
  /** One for each packet that was sent. */
  readonly packets: USBIsochronousOutTransferPacket[];

  /** Makes a result. */
  constructor(packets: USBIsochronousOutTransferPacket[]) {
    this.packets = packets;
  }
}
