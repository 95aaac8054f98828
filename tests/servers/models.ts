// What real servers do, as one table. None of them can be installed where the tests run, so `serveModel` acts them out.

/** The ways in which a server departs from a plain one, which runs each endpoint's transfers in order. */
export interface Behaviour {
  /** The path in a device's record, which is all that a client can recognise a server by. */
  path?: string;
  /** It returns a control transfer's `start_frame` as it was sent, and not 0. */
  echoesStartFrame?: true;
  /** It takes no time over a control request. Otherwise each takes a millisecond, so that a second one can meet it. */
  answersAtOnce?: true;
  /** Its record has these ids and no class, whatever the device is. */
  fixedIds?: { vendorId: number; productId: number };
  /** It hangs up on a request for its list. */
  sendsNoList?: true;
  hangsUpOnUnknownBusId?: true;
  /** It accepts no connection while it has one. */
  servesOneConnection?: true;

  /**
   * It feeds control requests straight to the firmware, where a new one cuts short the one before. The firmware's
   * answers go to the waiting transfers oldest first. One that no transfer waits for lengthens the next.
   */
  cutsControlShort?: true;
  hangsUpOnClearHalt?: true;
  /** A HID report descriptor is empty until the device is configured. */
  describesReportsLate?: true;

  /** What it does when several reads wait on one endpoint. */
  waitingReads?: "forgets all but the newest" | "fills the newest first" | "paces each by itself";
  /** It answers a read that has found no data for `after` milliseconds. */
  idleRead?: { after: number; gives: "nothing" | "zeros" };
  /** How many transfers other than control transfers it works on at once. The others wait in one queue. */
  workers?: 1 | "one for each endpoint";
  /** It hangs up when more transfers than this are pending. */
  maxPending?: number;
  /** It refuses a longer transfer with -90. */
  maxTransferSize?: number;
  /** The status of a RET_UNLINK whose transfer was cancelled (-104 by default), or had finished (0). */
  unlinkStatus?: { cancelled: number; tooLate: number };

  /** After a bulk-only reset, a disk takes no command until it is configured again. */
  diskIgnoresReset?: true;
}

/** A kind of device that a server is used with. */
export type DeviceKind = "hid" | "serial" | "disk";

export interface Model extends Behaviour {
  kinds: DeviceKind[];
}

const LINUX_PATH = "/sys/devices/pci0000:00/0000:00:01.2/usb1/1-1";

export const MODELS = {
  "usbip-device": {
    kinds: ["serial", "hid"],
    path: LINUX_PATH,
    fixedIds: { vendorId: 0x1111, productId: 0x1010 },
    servesOneConnection: true,
    cutsControlShort: true,
    unlinkStatus: { cancelled: 0, tooLate: 0 },
  },
  "canokey-usbip": { kinds: ["hid"], waitingReads: "forgets all but the newest", describesReportsLate: true },
  "virtual-fido": {
    kinds: ["hid"],
    waitingReads: "fills the newest first",
    idleRead: { after: 1000, gives: "zeros" },
    sendsNoList: true,
  },
  "VIIPER": { kinds: ["hid"], path: LINUX_PATH, waitingReads: "paces each by itself", hangsUpOnUnknownBusId: true },
  "jiegec/usbip": {
    kinds: ["hid", "serial"],
    path: "/sys/bus/0/0/0",
    idleRead: { after: 0, gives: "nothing" },
    workers: 1,
    hangsUpOnClearHalt: true,
  },
  "CherryUSB": { kinds: ["disk"], diskIgnoresReset: true },
  "usbip-python": {
    kinds: ["hid", "serial", "disk"],
    path: "/sys/devices/platform/vhci_hcd.0/usb1/1-1",
    unlinkStatus: { cancelled: 0, tooLate: 0 },
  },
  "usbipdcpp and TinyUSB": { kinds: ["hid", "serial", "disk"] },
  "Zephyr": { kinds: ["hid", "serial"], maxPending: 32 },
  "Adafruit's bridge": { kinds: ["serial"], maxTransferSize: 4096 },
  "Android": { kinds: ["hid"], workers: "one for each endpoint", unlinkStatus: { cancelled: -54, tooLate: -22 } },
} satisfies Record<string, Model>;

/** Linux's `usbip-host`, as far as a client can tell it from those that copy its path. */
export const LINUX: Behaviour = { path: LINUX_PATH, echoesStartFrame: true };

/** The models that are used with a kind of device, each with its name. */
export function modelsFor(kind: DeviceKind): [string, Model][] {
  return Object.entries<Model>(MODELS).filter(([, { kinds }]) => kinds.includes(kind));
}
