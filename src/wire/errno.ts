/** Linux's numbers, which USB/IP carries whatever the platform of either end. */
export const Errno = {
  /** ENOENT */
  killed: -2,
  /** EXDEV: an isochronous packet that was not transferred. */
  skipped: -18,
  /** ENODEV */
  removed: -19,
  /** EINVAL */
  invalid: -22,
  /** EPIPE */
  stall: -32,
  /** EPROTO */
  noAnswer: -71,
  /** EOVERFLOW */
  babble: -75,
  /** ECONNRESET */
  unlinked: -104,
  /** ESHUTDOWN */
  shutdown: -108,
  /** ETIMEDOUT */
  timeout: -110,
  /** EREMOTEIO */
  short: -121,
} as const;
