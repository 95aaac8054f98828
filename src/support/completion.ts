/** How a transfer ended. `"error"` stands for every failure that has no name here: see `errno`. */
export type Status =
  | "ok"
  | "stall"
  | "babble"
  | "short"
  | "unlinked"
  | "killed"
  | "timeout"
  | "disconnected"
  | "error";

/** The outcome of one isochronous packet, and the fields that a whole transfer shares with it. */
export interface PacketCompletion {
  /** How it ended. */
  readonly status: Status;
  /** Linux's number for the status (0, -32, -104 unlinked, -2 killed, -110 timeout), or the server's own. */
  readonly errno: number;
  /** What was received, with a failed status too. Empty for OUT. */
  readonly data: Uint8Array;
  /** The bytes that moved. For a cancelled transfer the protocol does not tell: this is 0, though some may have. */
  readonly actualLength: number;
}

/** The outcome of a transfer. */
export interface Completion extends PacketCompletion {
  /** Isochronous only: one for each packet submitted. Packets can fail while the transfer is `"ok"`. */
  readonly packets?: readonly PacketCompletion[];
}
