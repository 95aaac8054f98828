import type { Device } from "../../../device/device.ts";
import { reportDescriptorRequest } from "../../../drivers/hid/hid_interfaces.ts";
import { hasStatus, UsbipError } from "../../../support/errors.ts";
import { type AlternateDescriptor, defaultAlternate } from "../../../usb/descriptors.ts";
import { HID_CLASS } from "../../../usb/hid.ts";
import { setConfiguration } from "../../../usb/setup.ts";

/** Well within the time for the strings, which wait behind a request that is not answered. */
const MAX_TIME = 3000;

/** The report descriptors of HID interfaces, or `undefined` for one that could not be read. */
export type Reports = ReadonlyMap<AlternateDescriptor, Uint8Array | undefined>;

/**
 * Asks for those of the configuration in use, or the first. A device need not answer until it is configured, so one
 * that refuses, or answers with nothing, is configured and asked again. That waits for the requests in `others`, since
 * a failed SET_CONFIGURATION could end them.
 */
export async function readReports(device: Device, others: Promise<unknown>, timeout = Infinity): Promise<Reports> {
  const { configurations, info } = device;
  const active = device.configuration ?? configurations.find(({ value }) => value === info.configurationValue);
  const configuration = active ?? configurations.at(0);
  const settings = configuration?.interfaces.map(defaultAlternate).filter((s) => s.interfaceClass === HID_CLASS) ?? [];
  const limits = { timeout: Math.min(timeout / 2, MAX_TIME), inTurn: true };
  const reports = new Map<AlternateDescriptor, Uint8Array | undefined>();
  const refused: AlternateDescriptor[] = [];
  const read = async (setting: AlternateDescriptor): Promise<void> => {
    const { setup, length } = reportDescriptorRequest(setting);
    const report = await device.controlIn(setup, length, limits).catch((error) => {
      if (hasStatus(error, "stall", "error")) refused.push(setting);
      return passOver(error);
    });
    if (report?.length === 0) refused.push(setting);
    reports.set(setting, report);
  };

  await Promise.all(settings.map(read));
  if (refused.length === 0 || device.configuration) return reports;
  await others;
  // Together, since endpoint 0 keeps their order.
  const configuring = device.controlOut(setConfiguration(configuration!.value), undefined, limits).catch(passOver);
  await Promise.all([configuring, ...refused.splice(0).map(read)]);
  return reports;
}

function passOver(error: unknown): undefined {
  if (!(error instanceof UsbipError)) throw error;
}
