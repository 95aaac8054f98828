import type { ExportedDevice } from "./operations.ts";

/** What differs between servers. The protocol names no server, so these are worked out from a device's record. */
export interface ServerTraits {
  /** An unlink that meets its URB completing can crash the server's kernel. */
  readonly crashesOnRacingUnlink: boolean;
  /**
   * It has its own reading of the descriptors, which is Linux's. An endpoint beyond its interface's bNumEndpoints, or
   * that an earlier interface has too, does not exist for it, and a packet size is cut to what the speed allows.
   */
  readonly repairsDescriptors: boolean;
  /** After a SET_CONFIGURATION that fails it has no endpoints, whatever state the device is in. */
  readonly unconfiguresOnFailure: boolean;
  /** It stops answering after an isochronous transfer with more packets than its data fills. */
  readonly hangsOnSparePackets: boolean;
  /** False if it is known to hand a port reset to the device, which may take it for a request of its own class. */
  readonly mayReset: boolean;
  /** False if it is known to give the ids in a record in the right byte order. */
  readonly maySwapIds: boolean;
  /** The program that exports a device there. */
  readonly tool: "usbip" | "usbipd";
}

export function serverTraits(device: ExportedDevice): ServerTraits {
  const server = recognise(device);
  return {
    crashesOnRacingUnlink: server === "usbip-host",
    repairsDescriptors: server === "usbip-host",
    unconfiguresOnFailure: server === "usbip-host",
    hangsOnSparePackets: server === "usbip-vudc",
    mayReset: server === "usbip-host" || server === undefined,
    maySwapIds: server === undefined,
    tool: server === "usbipd-win" ? "usbipd" : "usbip",
  };
}

type KnownServer = "usbip-host" | "usbip-vudc" | "usbipd-win" | "usbip-python" | "jiegec/usbip";

function recognise({ busId, path }: ExportedDevice): KnownServer | undefined {
  if (busId.startsWith("usbip-vudc")) return "usbip-vudc";
  // Linux refuses to export a device that it has imported, so only an imitation gives the path of one.
  if (path.startsWith("/sys/devices/platform/vhci_hcd")) return "usbip-python";
  if (path.startsWith("/sys/devices/")) return "usbip-host";
  if (/^\/sys\/bus\/\d/.test(path)) return "jiegec/usbip";
  // A Windows device instance id.
  if (/^USB\\VID_/i.test(path)) return "usbipd-win";
}
