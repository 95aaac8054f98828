import type { AlternateDescriptor, Device, Setup } from "../../../mod.ts";
import { CONFIGURE_FIRST } from "../../support/advice.ts";
import { checkOptions, invalid, quoted } from "../../support/checks.ts";
import { hasStatus } from "../../support/errors.ts";
import { DEFAULT_TIMEOUT } from "../../support/limits.ts";
import { listed } from "../../support/text.ts";
import { HID_CLASS, HidDescriptorType } from "../../usb/hid.ts";
import { IN, Recipient, StandardRequest } from "../../usb/setup.ts";
import { parseReportDescriptor } from "./parse_report_descriptor.ts";
import type { ReportDescriptor } from "./report_descriptor.ts";

/** What to ask for if the device does not tell its report descriptor's length: the most that Linux takes. */
const UNTOLD_LENGTH = 4096;
/** Some devices stall or cut short the first requests after a reset, so Linux too asks again. */
const ATTEMPTS = 4;

/** Ways to end a call early. */
export interface HidCallOptions {
  /** Cancels the call. */
  signal?: AbortSignal;
  /** Milliseconds for each transfer: 10 s by default. */
  timeout?: number;
}

/** Options that choose a HID interface. */
export interface HidInterfaceOptions extends HidCallOptions {
  /** Its bInterfaceNumber. By default, the first HID interface. */
  interface?: number;
}

/** The HID interfaces of the active configuration. Sends nothing. */
export function hidInterfaces(device: Device): AlternateDescriptor[] {
  if (device?.alternates === undefined) throw invalid(`A device from attach() is needed, not ${quoted(device)}.`);
  return device.alternates.filter(({ interfaceClass }) => interfaceClass === HID_CLASS);
}

/**
 * Reads and parses the report descriptor of a HID interface, open or not. It reads no report.
 *
 * @throws {UsbipError} `"invalid"` if there is no such HID interface; `"transfer"`; `"closed"`.
 */
export async function readReportDescriptor(
  device: Device,
  options: HidInterfaceOptions = {},
): Promise<ReportDescriptor> {
  const { interface: number, signal, timeout = DEFAULT_TIMEOUT } = checkOptions(options);
  const setting = findInterface(device, number);
  const { setup, length } = reportDescriptorRequest(setting);
  for (let attempt = 1;; attempt++) {
    try {
      const raw = await device.controlIn(setup, length, { signal, timeout, inTurn: true });
      if (raw.length >= toldLength(setting) || attempt === ATTEMPTS) return parseReportDescriptor(raw);
    } catch (error) {
      if (!hasStatus(error, "stall", "error") || attempt === ATTEMPTS) throw error;
    }
  }
}

export function reportDescriptorRequest(setting: AlternateDescriptor): { setup: Setup; length: number } {
  const setup = {
    requestType: IN | Recipient.interface,
    request: StandardRequest.getDescriptor,
    value: HidDescriptorType.report << 8,
    index: setting.number,
  };
  return { setup, length: toldLength(setting) || UNTOLD_LENGTH };
}

export function findInterface(device: Device, number?: number): AlternateDescriptor {
  const settings = hidInterfaces(device);
  const found = settings.find((setting) => number === undefined || setting.number === number);
  if (found) return found;
  const { busId } = device.info;
  if (!device.configuration) throw invalid(`${busId} is not configured. ${CONFIGURE_FIRST.text}.`, CONFIGURE_FIRST);
  if (settings.length === 0) throw invalid(`${busId} has no HID interface.`);
  throw invalid(`${busId} has no HID interface ${quoted(number)} (it has ${listed(settings.map((s) => s.number))}).`);
}

/** From the HID descriptor, which old devices put after an endpoint. 0 if there is none. */
function toldLength({ extra, endpoints }: AlternateDescriptor): number {
  const hid = [...extra, ...endpoints.flatMap(({ extra }) => extra)].find(([, type]) => type === HidDescriptorType.hid);
  for (let at = 6; hid && at + 3 <= hid.length; at += 3) {
    if (hid[at] === HidDescriptorType.report) return hid[at + 1] | hid[at + 2] << 8;
  }
  return 0;
}
