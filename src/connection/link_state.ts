/** What a connection knows of its link. */
export interface LinkState {
  /** In milliseconds. */
  readonly roundTrip: number;
  /** All that the server has sent, but for its answers to probes. */
  readonly bytesHeard: number;
  /** The sequence number of a reply that is only partly there. */
  readonly arriving: number | undefined;
  /** Whether the server is known to have that command. It takes them in order, so a reply to any later one tells. */
  hasReceived(seqnum: number): boolean;
  /** How many milliseconds the written data that the server is not known to have could take to reach it. */
  sendingTime(): number;
}
