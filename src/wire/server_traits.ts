import type { ExportedDevice } from "./operations.ts";

/** What differs between servers. The protocol names no server, so these are worked out from a device's record. */
export interface ServerTraits {
  /** What the record suggests that the server is, if anything. */
  readonly name: KnownServer | undefined;
  /**
   * Whether it bears more than Linux's client asks of it: control requests that overlap, and deep queues. Many servers
   * copy Linux's path, so `"if-linux"` means that the server has yet to prove itself.
   */
  readonly pipelining: boolean | "if-linux";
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
  // A test may change what the embedded server says, to stand in for any other.
  const isUnknown = server === undefined || server === "the embedded server";
  const claimsLinux = server === "usbip-host" || (server === "usbip-vudc" && device.path.startsWith("/sys/devices/"));
  return {
    name: server,
    pipelining: claimsLinux ? "if-linux" : server === "usbipd-win" || server === "the embedded server",
    crashesOnRacingUnlink: server === "usbip-host",
    repairsDescriptors: server === "usbip-host",
    unconfiguresOnFailure: server === "usbip-host",
    hangsOnSparePackets: server === "usbip-vudc",
    mayReset: server === "usbip-host" || isUnknown,
    maySwapIds: isUnknown,
    tool: server === "usbipd-win" ? "usbipd" : "usbip",
  };
}

type KnownServer = "usbip-host" | "usbip-vudc" | "usbipd-win" | "usbip-python" | "jiegec/usbip" | "the embedded server";

function recognise({ busId, path }: ExportedDevice): KnownServer | undefined {
  if (busId.startsWith("usbip-vudc")) return "usbip-vudc";
  // Linux refuses to export a device that it has imported, so only an imitation gives the path of one.
  if (path.startsWith("/sys/devices/platform/vhci_hcd")) return "usbip-python";
  if (path.startsWith("/sys/devices/")) return "usbip-host";
  if (/^\/sys\/bus\/\d/.test(path)) return "jiegec/usbip";
  // A Windows device instance id.
  if (/^USB\\VID_/i.test(path)) return "usbipd-win";
  if (path === `/virtual/${busId}`) return "the embedded server";
}
