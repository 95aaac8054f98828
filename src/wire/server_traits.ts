import type { ExportedDevice } from "./operations.ts";

/** What differs between servers. The protocol names no server, so these are worked out from an import's record. */
export interface ServerTraits {
  /** An unlink that meets its URB completing can crash the server's kernel. */
  readonly crashesOnRacingUnlink: boolean;
  /** Endpoints beyond an interface's bNumEndpoints do not exist for it. */
  readonly believesEndpointCount: boolean;
  /** It stops answering after an isochronous transfer with more packets than its data fills. */
  readonly hangsOnSparePackets: boolean;
}

export function serverTraits({ busId, path }: ExportedDevice): ServerTraits {
  const isVudc = busId.startsWith("usbip-vudc");
  const isLinuxHost = path.startsWith("/sys/devices/") && !isVudc;
  return { crashesOnRacingUnlink: isLinuxHost, believesEndpointCount: isLinuxHost, hangsOnSparePackets: isVudc };
}
