// The endpoint and the transfers of read, write and bench.
import type { Device } from "../../device/device.ts";
import { invalid } from "../../support/checks.ts";
import { DEFAULT_TRANSFER_SIZE, MAX_PENDING_URBS } from "../../support/limits.ts";
import { endpointName, listed } from "../../support/text.ts";
import type { EndpointDescriptor } from "../../usb/descriptors.ts";
import type { Call, Options } from "../command.ts";
import { parseNumber, parseSize } from "../values/values.ts";

const DEFAULT_SIZE = 16 << 10;

export const SIZE_OPTION: Options = {
  size: { value: "SIZE", help: "Bytes in each transfer (16K; one packet on an interrupt endpoint)" },
};
export const DEPTH_OPTION: Options = { depth: { value: "N", help: "Transfers in flight (as many as fill the link)" } };

/** Finds a bulk or interrupt endpoint, and selects the alternate setting that has it. */
export async function activate(device: Device, address: number): Promise<EndpointDescriptor> {
  const usable = ({ type, maxPacketSize }: EndpointDescriptor): boolean =>
    (type === "bulk" || type === "interrupt") && maxPacketSize > 0;
  const settings = [...device.alternates, ...device.configuration?.interfaces.flatMap((i) => i.alternates) ?? []];
  for (const setting of settings) {
    const endpoint = setting.endpoints.find((candidate) => candidate.address === address && usable(candidate));
    if (!endpoint) continue;
    if (!device.alternates.includes(setting)) await device.setInterface(setting.number, setting.alternate);
    return endpoint;
  }
  const others = new Set(settings.flatMap(({ endpoints }) => endpoints.filter(usable)).map((entry) => entry.address));
  throw invalid(
    `${device.info.busId} has no bulk or interrupt endpoint ${endpointName(address)} ` +
      `(it has ${listed([...others].map(endpointName))}). Use inspect to see them all.`,
  );
}

/** Parsed before attaching, so that a bad value costs the device no reset. */
export function sizeOf(call: Call): (endpoint: EndpointDescriptor) => number {
  const given = call.get("size", (name, text) => parseSize(name, text, 1, DEFAULT_TRANSFER_SIZE));
  return (endpoint) => {
    const size = given ?? (endpoint.type === "interrupt" ? endpoint.maxPacketSize : DEFAULT_SIZE);
    return endpoint.direction === "in" ? roundUpToPackets(size, endpoint) : size;
  };
}

export function parseDepth(name: string, text: string): number {
  return parseNumber(name, text, 1, MAX_PENDING_URBS);
}

export function depthOf(call: Call): number | undefined {
  return call.get("depth", parseDepth);
}

/** A read of part of a packet would be babble. */
export function roundUpToPackets(size: number, { maxPacketSize }: EndpointDescriptor): number {
  return Math.ceil(size / maxPacketSize) * maxPacketSize;
}
