import { hidInterfaces, readReportDescriptor } from "../../drivers/hid/mod.ts";
import { hasStatus } from "../../support/errors.ts";
import { defaultAlternate } from "../../usb/descriptors.ts";
import { HID_CLASS } from "../../usb/hid.ts";
import type { Profile } from "../discovery/profile.ts";
import type { DeviceAccess } from "../discovery/web_api.ts";
import { HIDDevice } from "./hid_device.ts";

/**
 * The HID interfaces of the first configuration that has any, which is selected to read their report descriptors. One
 * that gives none is left out, as by an operating system.
 */
export async function describeInterfaces(
  profile: Profile,
  access: DeviceAccess,
  timeout: number | undefined,
): Promise<HIDDevice[]> {
  const configuration = profile.configurations.find(({ interfaces }) =>
    interfaces.some((entry) => defaultAlternate(entry).interfaceClass === HID_CLASS)
  )?.value;
  if (configuration === undefined) return [];
  const { device, release } = await access.hold(configuration);
  const siblings: HIDDevice[] = [];
  const reads = hidInterfaces(device).map(async ({ number }) => (
    { number, descriptor: await readReportDescriptor(device, { interface: number, timeout }).catch(ignoreFailure) }
  ));
  for (const { number, descriptor } of await Promise.all(reads).finally(release)) {
    if (descriptor) siblings.push(new HIDDevice(profile, { configuration, number, descriptor, siblings }, access));
  }
  return siblings;
}

function ignoreFailure(error: unknown): undefined {
  if (!hasStatus(error, "stall", "babble", "error", "timeout")) throw error;
}
