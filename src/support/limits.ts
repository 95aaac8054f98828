/** URBs that may be pending on one device. */
export const MAX_PENDING_URBS = 262_144;

/** The default of `maxTransferSize`: a server must find this much contiguous memory for one URB. */
export const DEFAULT_TRANSFER_SIZE = 1 << 20;

/** A Linux server cannot allocate more for one URB, and disables the device when asked to. */
export const MAX_TRANSFER_SIZE = 4 << 20;

/** wLength has 16 bits. */
export const MAX_CONTROL_SIZE = 0xffff;

/** A Linux server ignores a URB with more packets, and loses its place in the stream. */
export const MAX_ISO_PACKETS = 1024;

/** Devices in one list: 128 full buses. */
export const MAX_LISTED_DEVICES = 16_384;

/** The default time for listing, for attaching, and for the standard requests that a `Device` makes. */
export const DEFAULT_TIMEOUT = 10_000;

/** How long to keep looking for a device that is busy or unlisted, as it is while Linux resets it. */
export const DEFAULT_BUSY_TIMEOUT = 3000;
