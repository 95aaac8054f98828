import { endpointName } from "../support/text.ts";
import { IN } from "../usb/setup.ts";
import type { VirtualDevice, VirtualEndpoint } from "./virtual_device.ts";

/** A sentence for each handler that will never be called. Its transfers would otherwise just time out. */
export function misplacedHandlers({ interfaces, otherConfigurations = [] }: VirtualDevice): string[] {
  const endpoints = [interfaces, ...otherConfigurations].flat().flatMap(({ endpoints }) => endpoints);
  return [...new Set(endpoints.flatMap(mistakesOf))];
}

function mistakesOf(endpoint: VirtualEndpoint): string[] {
  const { address } = endpoint;
  const [direction, right, wrong] = address & IN ? ["IN", "read", "write"] as const : ["OUT", "write", "read"] as const;
  const subject = `endpoint ${endpointName(address)} is ${direction}, so its`;
  if (endpoint[wrong]) {
    const advice = `Handlers are named for what the host does: use ${right}(), or the address`;
    return [`${subject} ${wrong}() is never called. ${advice} ${endpointName(address ^ IN)}.`];
  }
  if (endpoint[right]) return [];
  return Object.entries(endpoint).filter(([, value]) => typeof value === "function")
    .map(([name]) => `${subject} handler must be named ${right}(). ${name}() is never called.`);
}
